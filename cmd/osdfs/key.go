package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/osdfs/osdfs/osd"
	"github.com/osdfs/osdfs/osd/remote"
)

func keyCommand() *cobra.Command {
	var scope remote.Scope
	var expires, revoked string
	var lists, asJSON bool
	cmd := &cobra.Command{
		Use:   "key STORE",
		Short: "Make, list or revoke the keys of a store's clients",
		Long:  "Print a new key, for osdfs mount --key. Whoever has it is trusted to say who its users are.\nThis works while the store is served, and is in force when it returns.",
		Example: `  osdfs key store > laptop.key
  osdfs key store --partition shop --read-only --expires 30d > analyst.key
  osdfs key store --list
  osdfs key store --revoke q4k7mzr2x5ab`,
		Args: cobra.ExactArgs(1),
		RunE: run(func(cmd *cobra.Command, args []string) (err error) {
			switch {
			case cmd.Flags().Changed("partition") && (scope.Partition == "" || strings.Contains(scope.Partition, "/")):
				return misuse{errors.New("--partition is the name of a directory in the store's root")}
			case asJSON && !lists:
				return misuse{errors.New("--json goes with --list")}
			case cmd.Flags().Changed("expires"):
				if scope.Expires, err = parseExpiry(expires); err != nil {
					return err
				}
			}
			keys, err := remote.OpenKeyring(args[0])
			if errors.Is(err, osd.ErrNoStore) {
				return noStore(args[0])
			} else if err != nil {
				return err
			}
			switch {
			case lists:
				err = listKeys(cmd.OutOrStdout(), keys, asJSON)
			case cmd.Flags().Changed("revoke"):
				err = keys.Revoke(revoked)
			default:
				err = issueKey(cmd.OutOrStdout(), keys, scope)
			}
			return errors.Join(err, keys.Close())
		}),
	}
	cmd.Flags().StringVar(&scope.Partition, "partition", "", "allow only the partition of this name")
	cmd.Flags().BoolVar(&scope.ReadOnly, "read-only", false, "allow no change")
	cmd.Flags().StringVar(&expires, "expires", "", "how long it lasts, such as 90m, 12h or 30d (default: until it is revoked)")
	cmd.Flags().BoolVar(&lists, "list", false, "list the keys, without their secrets")
	cmd.Flags().BoolVar(&asJSON, "json", false, "list them as JSON")
	cmd.Flags().StringVar(&revoked, "revoke", "", "revoke the key with this ID")
	for _, name := range []string{"partition", "read-only", "expires"} {
		cmd.MarkFlagsMutuallyExclusive(name, "list", "revoke")
	}
	return cmd
}

func parseExpiry(text string) (time.Time, error) {
	lasts, _ := time.ParseDuration(text)
	if digits, isDays := strings.CutSuffix(text, "d"); isDays {
		if days, err := strconv.ParseUint(digits, 10, 16); err == nil {
			lasts = time.Duration(days) * 24 * time.Hour
		}
	}
	if lasts <= 0 {
		return time.Time{}, misuse{fmt.Errorf("%q is no time for a key to last: write one like 12h or 30d", text)}
	}
	return time.Now().Add(lasts).UTC().Truncate(time.Millisecond), nil
}

func issueKey(out io.Writer, keys *remote.Keyring, scope remote.Scope) error {
	keepOutputPrivate()
	key, err := keys.Issue(scope)
	if err != nil {
		return err
	}
	return json.NewEncoder(out).Encode(key)
}

func listKeys(out io.Writer, keys *remote.Keyring, asJSON bool) error {
	all, err := keys.List()
	if err != nil {
		return err
	}
	type listed struct {
		ID string `json:"id"`
		remote.Scope
	}
	shown, table := []listed{}, tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	if !asJSON {
		fmt.Fprintln(table, "ID\tPARTITION\tACCESS\tEXPIRES")
	}
	for _, key := range all {
		expires := "never"
		if !key.Expires.IsZero() {
			expires = key.Expires.Local().Format(time.DateTime)
		}
		if shown = append(shown, listed{key.ID, key.Scope}); !asJSON {
			fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", key.ID, printable(cmp.Or(key.Partition, "(all)")), map[bool]string{true: "read", false: "read, write"}[key.ReadOnly], expires)
		}
	}
	if asJSON {
		return json.NewEncoder(out).Encode(shown)
	}
	return table.Flush()
}
