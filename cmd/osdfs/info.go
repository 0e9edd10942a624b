package main

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/pkg/xattr"
	"github.com/spf13/cobra"

	"github.com/osdfs/osdfs/osd"
)

// information is what info shows, and its JSON form.
type information struct {
	Path      string    `json:"path"`
	ID        string    `json:"id"`
	Partition string    `json:"partition"`
	Object    string    `json:"object"`
	Size      int64     `json:"size"`
	Mode      string    `json:"mode"`
	Modified  time.Time `json:"modified"`
	// Attributes has a value as text, or else in hexadecimal after "0x".
	Attributes  map[string]string `json:"attributes"`
	Sessions    []string          `json:"sessions,omitempty"`
	Collections []string          `json:"collections,omitempty"`
	Placement   *osd.Placement    `json:"placement,omitempty"`
	Plan        *osd.Plan         `json:"plan,omitempty"`
	// The fields of a table's description stand beside the others.
	*osd.Description
}

func infoCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "info PATH",
		Short:   "Show a file's IDs, attributes, schema and placement, or a session's plan",
		Example: "  osdfs info mnt/sales.csv\n  osdfs info mnt/sales.csv --json | jq .rows\n  osdfs info mnt/sales.csv@id,amount.csv",
		Args:    cobra.ExactArgs(1),
		RunE:    run(func(cmd *cobra.Command, args []string) error { return showInfo(cmd.OutOrStdout(), args[0], asJSON) }),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func showInfo(out io.Writer, path string, asJSON bool) error {
	info, err := gather(path)
	if err != nil {
		return err
	} else if !asJSON {
		return info.print(out)
	}
	encoder := json.NewEncoder(out)
	encoder.SetIndent("", "  ")
	return encoder.Encode(info)
}

func gather(path string) (*information, error) {
	id, err := objectID(path)
	if err != nil {
		return nil, err
	}
	stat, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	info := &information{Path: path, ID: id, Size: stat.Size(), Mode: stat.Mode().String(), Modified: stat.ModTime(), Attributes: map[string]string{}}
	info.Partition, info.Object, _ = strings.Cut(id, "/")
	names, err := xattr.List(path)
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		if name == ownPrefix+"schema" && !stat.IsDir() {
			continue // the description has it whole
		}
		value, err := xattr.Get(path, name)
		if err != nil {
			return nil, err
		}
		info.Attributes[name] = asText(value)
	}
	if names, err := xattr.Get(path, ownPrefix+"collections"); err == nil && len(names) > 0 {
		info.Collections = strings.Split(string(names), ",")
	}
	if sessions, err := xattr.Get(path, ownPrefix+"sessions"); err == nil {
		info.Sessions = strings.FieldsFunc(string(sessions), func(r rune) bool { return r == '\n' })
	}
	if info.Description, err = readJSON[osd.Description](path, "description"); err == nil {
		info.Placement, err = readJSON[osd.Placement](path, "placement")
	}
	if err == nil {
		info.Plan, err = readJSON[osd.Plan](path, "plan")
	}
	return info, err
}

// asText returns bytes as they are if JSON can hold them, and else in hexadecimal after "0x".
func asText(value []byte) string {
	if !utf8.Valid(value) || strings.HasPrefix(string(value), "0x") {
		return "0x" + hex.EncodeToString(value)
	}
	return string(value)
}

func (info *information) print(out io.Writer) error {
	w := newTabwriter(out)
	fmt.Fprintf(w, "path\t%s\nid\t%s\nsize\t%d\nmode\t%s\n", printable(info.Path), info.ID, info.Size, info.Mode)
	fmt.Fprintf(w, "modified\t%s\n", info.Modified.Format(time.RFC3339))
	for _, name := range slices.Sorted(maps.Keys(info.Attributes)) {
		fmt.Fprintf(w, "attribute\t%s=%s\n", printable(name), printable(info.Attributes[name]))
	}
	for _, collection := range info.Collections {
		fmt.Fprintf(w, "collection\t%s\n", printable(collection))
	}
	for _, session := range info.Sessions {
		fmt.Fprintf(w, "session\t%s\n", printable(session))
	}
	if info.Description != nil {
		printTable(w, info.Description)
	}
	if info.Description != nil && info.Placement != nil {
		printPlacement(w, info.Description, info.Placement)
	}
	if info.Plan != nil {
		printPlan(w, info.Plan)
	}
	return w.Flush()
}
