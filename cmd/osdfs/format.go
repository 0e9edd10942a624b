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
	f := &formatting{}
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
		RunE: run(func(cmd *cobra.Command, args []string) error {
			return f.do(cmd, func(options osd.FormatOptions) error { return osd.Format(args[0], options) })
		}),
	}
	f.addFlags(cmd)
	return cmd
}

// formatting is the flags of a command that makes a store.
type formatting struct {
	osd.FormatOptions
	size string
}

func (f *formatting) addFlags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.size, "size", "", "each device's capacity, such as 20G (default: all there is)")
	cmd.Flags().StringArrayVar(&f.Devices, "device", nil, "a block device, an image, model:cheetah or model:exos; several form a volume")
	cmd.Flags().BoolVar(&f.Probe, "probe", false, "find the tracks of a disk that rotates, by timing reads")
	cmd.Flags().BoolVar(&f.Force, "force", false, "overwrite an existing store, or data on the device")
}

func (f *formatting) do(cmd *cobra.Command, makeStore func(osd.FormatOptions) error) (err error) {
	if f.size != "" {
		if f.Size, err = parseSize(f.size); err != nil {
			return err
		}
	}
	if slices.Contains(f.Devices, "") {
		return misuse{errors.New("--device is empty")}
	}
	f.Probed = func(path string, g device.Geometry) {
		fmt.Fprintf(cmd.OutOrStdout(), "%s: %s\n", printable(path), tracksOf(g))
	}
	if err = makeStore(f.FormatOptions); errors.Is(err, device.ErrNotEmpty) {
		return fmt.Errorf("%w: choose another, or add --force to overwrite it", err)
	}
	return err
}

func tracksOf(g device.Geometry) string {
	if !g.Rotates() {
		return "no tracks found, so it is taken for flash"
	}
	return fmt.Sprintf("tracks of %s to %s; zones: %d; %d tracks are within %.2f of a revolution", size(g.Zones[0].Track), size(g.Zones[len(g.Zones)-1].Track), len(g.Zones), g.Reach, g.Settle)
}
