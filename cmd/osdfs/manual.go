package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// manualCommand is for make install. Cobra's own generator takes the help for Markdown, and so
// would run its tables together.
func manualCommand() *cobra.Command {
	return &cobra.Command{
		Use: "manual DIR", Short: "Write the manual pages", Example: "  osdfs manual /usr/local/share/man/man1", Hidden: true, Args: cobra.ExactArgs(1),
		RunE: run(func(cmd *cobra.Command, args []string) (err error) {
			for _, each := range append(documented(cmd.Root()), cmd.Root()) {
				err = errors.Join(err, os.WriteFile(filepath.Join(args[0], pageName(each)+".1"), []byte(manualPage(each)), 0o644))
			}
			return err
		}),
	}
}

func documented(parent *cobra.Command) (commands []*cobra.Command) {
	for _, cmd := range parent.Commands() {
		if cmd.IsAvailableCommand() {
			commands = append(commands, cmd)
		}
	}
	return commands
}

func pageName(cmd *cobra.Command) string { return strings.ReplaceAll(cmd.CommandPath(), " ", "-") }

var roff = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "\n.", "\n\\&.")

// paragraphs leaves those as they are that have an indented line.
func paragraphs(text string) (page string) {
	for paragraph := range strings.SplitSeq(strings.TrimRight(text, "\n"), "\n\n") {
		if strings.Contains("\n"+paragraph, "\n ") {
			page += ".PP\n.nf\n" + roff.Replace(paragraph) + "\n.fi\n"
		} else {
			page += ".PP\n" + roff.Replace(paragraph) + "\n"
		}
	}
	return strings.TrimPrefix(page, ".PP\n")
}

func manualPage(cmd *cobra.Command) string {
	page, description := &strings.Builder{}, cmd.Long
	if description == "" {
		description = cmd.Short + "."
	}
	fmt.Fprintf(page, ".TH %s 1 \"\" osdfs\n.nh\n.ad l\n.SH NAME\n%s \\- %s\n", strings.ToUpper(pageName(cmd)), roff.Replace(pageName(cmd)), roff.Replace(cmd.Short))
	use := cmd.UseLine()
	if !cmd.HasParent() {
		use = "osdfs COMMAND [flags]"
	}
	fmt.Fprintf(page, ".SH SYNOPSIS\n.B %s\n.SH DESCRIPTION\n%s", roff.Replace(use), paragraphs(description))
	section := func(title, text string) {
		if text != "" {
			fmt.Fprintf(page, ".SH %s\n%s", title, text)
		}
	}
	var commands, options string
	for _, child := range documented(cmd) {
		commands += fmt.Sprintf(".TP\n.B %s\n%s\n", roff.Replace(child.CommandPath()), roff.Replace(child.Short))
	}
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		kind, usage := pflag.UnquoteUsage(flag)
		name := strings.TrimPrefix(fmt.Sprintf("-%s, --%s %s", flag.Shorthand, flag.Name, kind), "-, ")
		if !slices.Contains([]string{"", "false", "[]", "0"}, flag.DefValue) {
			usage += " (default " + flag.DefValue + ")"
		}
		options += fmt.Sprintf(".TP\n.B %s\n%s\n", roff.Replace(strings.TrimSpace(name)), roff.Replace(usage))
	})
	section("COMMANDS", commands)
	section("OPTIONS", options)
	section("EXAMPLES", paragraphs(cmd.Example))
	if cmd.HasParent() {
		section("SEE ALSO", ".BR osdfs (1)\n")
	} else {
		section("SEE ALSO", ".BR mount.osdfs (8),\n.BR setfattr (1),\na page for each command, such as\n.BR osdfs\\-mount (1),\nand the guides in share/doc/osdfs.\n")
	}
	return page.String()
}
