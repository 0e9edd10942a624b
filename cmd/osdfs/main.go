// Command osdfs makes, mounts and inspects stores.
//
// It exits with 0 on success, 1 on failure and 2 on a wrong command line; fsck
// has codes of its own.
package main

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/osdfs/osdfs/fs"
)

const (
	exitFailure = 1
	exitUsage   = 2
)

// failure is an error of a command that was called rightly.
type failure struct{ error }

func (f failure) Unwrap() error { return f.error }

// misuse is a flag's value that no store could take.
type misuse struct{ error }

func (m misuse) Unwrap() error { return m.error }

// run makes a command's errors failures, as opposed to cobra's own.
func run(command func(cmd *cobra.Command, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		err := command(cmd, args)
		if _, misused := errors.AsType[misuse](err); err == nil || misused {
			return err
		}
		return failure{err}
	}
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "osdfs",
		Short: "A filesystem that stores tables by column",
		Long: `osdfs stores tables by column, while their files keep their exact bytes. Set a schema on a file,
and any program reads the columns that it wants as FILE@COLUMNS.session, or as .csv, .tsv,
.jsonl, .arrow or .parquet. When something is refused, getfattr -n user.osd.error FILE says why.

Exit codes: 0 success, 1 failure, 2 a wrong command line. fsck has those of fsck(8).`,
		Version: ownVersion().String(),
		Example: `  osdfs format store && mkdir mnt && osdfs mount store mnt
  cp sales.csv mnt/ && osdfs table mnt/sales.csv
  cat mnt/sales.csv@region,amount.session`,
		SilenceErrors: true, SilenceUsage: true, DisableSuggestions: true,
	}
	root.AddCommand(formatCommand(), mountCommand(), umountCommand(), fsckCommand(), tableCommand(), infoCommand(), findCommand(), runCommand(), serveCommand(), keyCommand(), topCommand())
	root.AddCommand(backupCommand(), restoreCommand(), versionCommand(), manualCommand())
	root.SetVersionTemplate("{{.Version}}\n")
	root.InitDefaultCompletionCmd()
	if completion, _, err := root.Find([]string{"completion"}); err == nil {
		completion.Example = "  source <(osdfs completion bash)"
		completion.Args, completion.RunE = cobra.NoArgs, func(*cobra.Command, []string) error { return errors.New("name a shell: bash, zsh, fish or powershell") }
	}
	root.InitDefaultHelpCmd()
	if help, _, err := root.Find([]string{"help"}); err == nil {
		help.Args = func(_ *cobra.Command, args []string) error {
			_, _, err := root.Find(args)
			return err
		}
	}
	return root
}

// offer has a shell complete a flag's value.
func offer(cmd *cobra.Command, flag string, values ...string) {
	_ = cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(values, cobra.ShellCompDirectiveNoFileComp)) // the flag exists
}

func oneLine(err error) string { return printable(strings.ReplaceAll(err.Error(), "\n", "; ")) }

func main() {
	if isHelper() {
		os.Exit(helperMain())
	}
	cmd, err := rootCommand().ExecuteC()
	if err == nil {
		return
	}
	if code, said := errors.AsType[verdict](err); said {
		os.Exit(int(code))
	}
	code := exitUsage
	if _, failed := errors.AsType[failure](err); failed {
		fmt.Fprintln(os.Stderr, "osdfs:", oneLine(err))
		code = exitFailure
	} else {
		fmt.Fprintf(os.Stderr, "osdfs: %s; usage: %s (see %s --help)\n", printable(err.Error()), cmd.UseLine(), cmd.CommandPath())
	}
	if cmd.Name() == fsckName {
		code = exitNotChecked
	}
	os.Exit(code)
}

// printable escapes what a terminal would act on rather than show.
func printable(s string) string {
	var shown strings.Builder
	for _, r := range s {
		if unicode.IsGraphic(r) {
			shown.WriteRune(r)
		} else {
			shown.WriteString(strings.Trim(fmt.Sprintf("%+q", r), "'"))
		}
	}
	return shown.String()
}

// parseSize reads a flag's number of bytes.
func parseSize(s string) (int64, error) {
	n, err := fs.ParseSize(s)
	if err == nil && n == 0 {
		err = fmt.Errorf("%q is no size for this: write one like 512M or 20G", s)
	}
	if err != nil {
		return 0, misuse{err}
	}
	return n, nil
}
