package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/osdfs/osdfs/device"
	"github.com/osdfs/osdfs/osd"
)

func formatCommand() *cobra.Command {
	var options osd.FormatOptions
	var size string
	var devices []string
	cmd := &cobra.Command{
		Use:   "format STORE",
		Short: "Make a store",
		Long:  "Make a store: a directory with the metadata and, unless --device is given, a sparse image that grows.",
		Example: `  osdfs format store
  osdfs format store --size 20G
  osdfs format store --device /dev/sdb`,
		Args: cobra.ExactArgs(1),
		RunE: run(func(_ *cobra.Command, args []string) (err error) {
			if size != "" {
				if options.Size, err = parseSize(size); err != nil {
					return err
				}
			}
			for _, options.Device = range devices {
				if len(devices) > 1 || strings.HasPrefix(options.Device, "model:") {
					return errors.New("this version takes one --device, an image or a block device")
				}
			}
			if err = osd.Format(args[0], options); errors.Is(err, device.ErrNotEmpty) {
				return fmt.Errorf("%w: choose another, or add --force to overwrite it", err)
			}
			return err
		}),
	}
	cmd.Flags().StringVar(&size, "size", "", "the device's capacity, such as 20G (default: all there is)")
	cmd.Flags().StringArrayVar(&devices, "device", nil, "a block device or an image to hold the data")
	cmd.Flags().BoolVar(&options.Force, "force", false, "overwrite an existing store, or data on the device")
	return cmd
}
