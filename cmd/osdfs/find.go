package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"github.com/osdfs/osdfs/fs"
	"github.com/osdfs/osdfs/layout/expr"
)

// finding is one run of find.
type finding struct {
	fs.Question
	directory             string
	nul, counting, asJSON bool
	toTerminal            bool
	out                   *bufio.Writer
	count                 int64
}

func findCommand() *cobra.Command {
	f := &finding{}
	cmd := &cobra.Command{
		Use:   "find DIR EXPR",
		Short: "Print the paths of the files whose attributes meet a condition",
		Long: "Print the paths of the files beneath a directory, or in a collection, whose attributes meet a condition.\n" +
			"Its names are those of attributes, with or without \"user.\", and size, mtime, uid and name.",
		Example: `  osdfs find mnt "project = 'apollo' and rating >= 4"
  osdfs find mnt/photos "name like '%.jpg' and mtime > 2025-06-01" -0 | xargs -0 ls -l
  osdfs find mnt "rating is not null" --show rating,size --json`,
		Args: cobra.ExactArgs(2),
		RunE: run(func(cmd *cobra.Command, args []string) error {
			f.directory, f.Where, f.out = args[0], args[1], bufio.NewWriterSize(cmd.OutOrStdout(), 64<<10)
			f.toTerminal = term.IsTerminal(int(os.Stdout.Fd()))
			if f.nul && f.asJSON || f.counting && f.Show != nil {
				return misuse{errors.New("--json does not go with -0, nor --count with --show")}
			}
			if _, err := expr.Parse(f.Where); err != nil {
				return misuse{err}
			}
			return errors.Join(f.find(), f.out.Flush())
		}),
	}
	cmd.Flags().BoolVarP(&f.nul, "null", "0", false, "end each path, and each value, with a NUL")
	cmd.Flags().BoolVar(&f.counting, "count", false, "print only how many there are")
	cmd.Flags().BoolVar(&f.asJSON, "json", false, "print one JSON object a line")
	cmd.Flags().StringSliceVar(&f.Show, "show", nil, "attributes to print after each path, between tabs")
	return cmd
}

func (f *finding) find() error {
	directory, err := os.OpenFile(f.directory, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return fmt.Errorf("%q: %w", f.directory, cause(err))
	}
	err = errors.Join(fs.Search(directory, f.Question, f.print), directory.Close())
	if errors.Is(err, fs.ErrNotSearchable) {
		return fmt.Errorf("%q is %w", f.directory, err)
	}
	if f.counting && err == nil {
		_, err = fmt.Fprintln(f.out, f.count)
	}
	return err
}

func (f *finding) print(found fs.Found) error {
	if f.count++; f.counting {
		return nil
	}
	path := found.Path
	if !strings.HasPrefix(path, "/") {
		path = strings.TrimSuffix(f.directory, "/") + "/" + path
	}
	if f.asJSON {
		return f.printJSON(path, found)
	}
	fields := []string{path}
	for _, name := range f.Show {
		fields = append(fields, string(found.Values[name]))
	}
	separator, end := "\t", "\n"
	if f.nul {
		separator, end = "\x00", "\x00"
	}
	for i, field := range fields {
		// A tab or a line end in a value must not pass for one of ours.
		if f.toTerminal || !f.nul && len(fields) > 1 {
			fields[i] = printable(field)
		}
	}
	_, err := f.out.WriteString(strings.Join(fields, separator) + end)
	return err
}

func (f *finding) printJSON(path string, found fs.Found) error {
	object := struct {
		Path       string             `json:"path"`
		ID         string             `json:"id"`
		Attributes map[string]*string `json:"attributes,omitempty"`
	}{asText([]byte(path)), found.ID.String(), map[string]*string{}}
	for _, name := range f.Show {
		if value, ok := found.Values[name]; ok {
			object.Attributes[asText([]byte(name))] = new(asText(value))
		} else {
			object.Attributes[asText([]byte(name))] = nil
		}
	}
	encoder := json.NewEncoder(f.out)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(object)
}
