package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"

	"github.com/osdfs/osdfs/device"
)

type version struct {
	Version string `json:"version"`
	// Commit is empty for a build from neither a checkout nor a module's untagged version.
	Commit string `json:"commit"`
	Format int    `json:"format"`
}

func ownVersion() version {
	v := version{Version: "(devel)", Format: device.FormatVersion}
	if build, ok := debug.ReadBuildInfo(); ok {
		v.Version = cmp.Or(build.Main.Version, v.Version)
		if last := v.Version[strings.LastIndexByte(v.Version, '-')+1:]; len(last) == 12 {
			v.Commit = last
		}
		for _, setting := range build.Settings {
			if setting.Key == "vcs.revision" {
				v.Commit = setting.Value
			}
		}
	}
	return v
}

func (v version) String() string {
	return fmt.Sprintf("osdfs %s, commit %.12s, store format %d", v.Version, cmp.Or(v.Commit, "unknown"), v.Format)
}

func versionCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "version",
		Short:   "Show the program's version, its commit and its store format",
		Example: "  osdfs version\n  osdfs version --json | jq .format",
		Args:    cobra.NoArgs,
		RunE: run(func(cmd *cobra.Command, _ []string) error {
			if asJSON {
				return json.NewEncoder(cmd.OutOrStdout()).Encode(ownVersion())
			}
			_, err := fmt.Fprintln(cmd.OutOrStdout(), ownVersion())
			return err
		}),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}
