package main

import (
	"encoding/json"
	"fmt"
	"io"
	"slices"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"github.com/osdfs/osdfs/osd"
)

const fsckName = "fsck"

// The exit codes of fsck(8).
const (
	exitRepaired   = 1
	exitDamaged    = 4
	exitNotChecked = 8
)

// verdict is the exit code of a command that has said all there is to say.
type verdict int

func (v verdict) Error() string { return fmt.Sprint("exit code ", int(v)) }

func fsckCommand() *cobra.Command {
	var repair, asJSON bool
	cmd := &cobra.Command{
		Use:   fsckName + " STORE",
		Short: "Check a store's metadata and data",
		Long: `Check all metadata and checksums of a store that is not mounted, and name the damaged files.

--repair corrects single flipped bits, and makes the metadata anew from what can be read.
It makes up no byte and drops none: a range that is lost goes on giving EIO until it is
overwritten or its file is deleted, and what has lost its name goes to lost+found.

Exit codes: 0 clean, 1 repaired, 4 damaged, 8 could not run.`,
		Example: "  osdfs fsck store\n  osdfs fsck store --repair",
		Args:    cobra.ExactArgs(1),
		RunE: run(func(cmd *cobra.Command, args []string) error {
			findings, err := check(args[0], repair)
			if err != nil {
				printFindings(cmd.OutOrStdout(), findings)
				return err
			}
			code, summary := judge(findings, repair)
			if asJSON {
				err = json.NewEncoder(cmd.OutOrStdout()).Encode(append([]osd.Finding{}, findings...))
			} else {
				printFindings(cmd.OutOrStdout(), findings)
				_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s: %s\n", printable(args[0]), summary)
			}
			if err != nil || code == 0 {
				return err
			}
			return code
		}),
	}
	cmd.Flags().BoolVar(&repair, "repair", false, "mend what can be mended")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the findings as JSON")
	return cmd
}

func check(store string, repair bool) ([]osd.Finding, error) {
	var bar *progressbar.ProgressBar
	started := false
	// A bar that cannot be drawn is no reason to fail.
	findings, err := whenReleased(store, func() ([]osd.Finding, error) {
		return osd.Check(store, osd.CheckOptions{Repair: repair, Progress: func(done, total int64) {
			if !started {
				bar, started = newBar("checking", total), true
			}
			if bar != nil {
				_ = bar.Set64(done)
			}
		}})
	})
	if bar != nil {
		_ = bar.Finish()
	}
	return findings, err
}

func judge(findings []osd.Finding, repair bool) (verdict, string) {
	switch damaged := slices.ContainsFunc(findings, func(f osd.Finding) bool { return !f.Repaired }); {
	case damaged && repair:
		return exitDamaged, "damaged beyond repair where named: restore those files from a copy, or delete them"
	case damaged:
		return exitDamaged, "damaged; --repair mends what can be mended"
	case len(findings) > 0:
		return exitRepaired, "repaired"
	}
	return 0, "clean"
}

func printFindings(out io.Writer, findings []osd.Finding) {
	for _, f := range findings {
		state, subjects := "damaged", f.Paths
		if f.Repaired {
			state = "repaired"
		}
		switch {
		case f.Inode == 0:
			subjects = []string{"the store"}
		case len(subjects) == 0:
			subjects = []string{fmt.Sprint("inode ", f.Inode)}
		}
		for _, subject := range subjects {
			fmt.Fprintf(out, "%s: %s: %s\n", state, printable(subject), printable(f.Problem))
		}
	}
}
