package main

import (
	"errors"
	"fmt"
	"slices"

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
		Long:  "Make a store: a directory with the metadata and, unless --device is given, a sparse image that grows.\nOr rados://POOL/NAME, on the Ceph cluster that CEPH_CONF names.",
		Example: `  osdfs format store
  osdfs format store --size 20G
  osdfs format store --device /dev/sdb
  osdfs format store --device /dev/sdb --device /dev/sdc --probe
  osdfs format store --device model:cheetah
  osdfs format rados://tank/tables`,
		Args: cobra.ExactArgs(1),
		RunE: run(func(cmd *cobra.Command, args []string) (err error) {
			if size != "" {
				if options.Size, err = parseSize(size); err != nil {
					return err
				}
			}
			if slices.Contains(options.Devices, "") {
				return misuse{errors.New("--device is empty")}
			}
			options.Probed = func(path string, g device.Geometry) {
				fmt.Fprintf(cmd.OutOrStdout(), "%s: %s\n", printable(path), tracksOf(g))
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

func tracksOf(g device.Geometry) string {
	if !g.Rotates() {
		return "no tracks found, so it is taken for flash"
	}
	return fmt.Sprintf("tracks of %s to %s; zones: %d; %d tracks are within %.2f of a revolution", size(g.Zones[0].Track), size(g.Zones[len(g.Zones)-1].Track), len(g.Zones), g.Reach, g.Settle)
}
