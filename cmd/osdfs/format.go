package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/osd"
)

func formatCommand() *cobra.Command {
	var options osd.FormatOptions
	var size string
	cmd := &cobra.Command{
		Use:   "format STORE",
		Short: "Make a store",
		Long:  "Make a store: a directory with the metadata and, unless --device is given, a sparse image that grows.",
		Example: `  osdfs format store
  osdfs format store --size 20G
  osdfs format store --device /dev/sdb
  osdfs format store --device /dev/sdb --device /dev/sdc --probe
  osdfs format store --device model:cheetah`,
		Args: cobra.ExactArgs(1),
		RunE: run(func(_ *cobra.Command, args []string) (err error) {
			if size != "" {
				if options.Size, err = parseSize(size); err != nil {
					return err
				}
			}
			if err = osd.Format(args[0], options); errors.Is(err, device.ErrNotEmpty) {
				return fmt.Errorf("%w: choose another, or add --force to overwrite it", err)
			}
			return err
		}),
	}
	cmd.Flags().StringVar(&size, "size", "", "each device's capacity, such as 20G (default: all there is)")
	cmd.Flags().StringArrayVar(&options.Devices, "device", nil, "a block device, an image, model:cheetah or model:exos; several form a volume")
	cmd.Flags().BoolVar(&options.Probe, "probe", false, "find the tracks of a disk that rotates, by timing reads")
	cmd.Flags().BoolVar(&options.Force, "force", false, "overwrite an existing store, or data on the device")
	return cmd
}
