package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/user"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/osdfs/osdfs/fs"
	"github.com/osdfs/osdfs/osd"
)

const clearScreen = "\x1b[H\x1b[2J"

// watching is one run of top.
type watching struct {
	path     string
	interval time.Duration
	count    int
	asJSON   bool
}

func topCommand() *cobra.Command {
	w := &watching{}
	cmd := &cobra.Command{
		Use:   "top MNT",
		Short: "Show how the device is shared between programs",
		Long: `Show each flow of a mount, or of a directory in one, the busiest first. On a terminal this
goes on until Ctrl-C; otherwise it prints once.

  REQUESTS, BYTES          reads and writes answered, a second
  DEMAND, ALLOCATION, USE  bytes of the device, a second
  DEVICE                   its part of the device's time
  LATENCY                  the mean of those reads and writes, without the wait for a limit
  CACHE                    what it has in the cache, and how much of that is safe from others`,
		Example: `  osdfs top mnt
  osdfs top mnt/shop --json --count 10 | jq '.flows[] | .use'`,
		Args: cobra.ExactArgs(1),
		RunE: run(func(cmd *cobra.Command, args []string) error {
			if w.path = args[0]; w.interval <= 0 || w.count < 0 {
				return misuse{errors.New("--interval is a time such as 500ms, and --count is not negative")}
			}
			isLive := term.IsTerminal(int(os.Stdout.Fd())) && !w.asJSON
			if !isLive && !cmd.Flags().Changed("count") {
				w.count = 1
			}
			return w.watch(cmd.OutOrStdout(), isLive && w.count != 1)
		}),
	}
	cmd.Flags().DurationVarP(&w.interval, "interval", "d", time.Second, "the time between two views")
	cmd.Flags().IntVarP(&w.count, "count", "n", 0, "stop after so many views; 0 never does")
	cmd.Flags().BoolVar(&w.asJSON, "json", false, "print each view as a line of JSON, as in user.osd.qos")
	return cmd
}

func (w *watching) watch(out io.Writer, fillsScreen bool) error {
	if _, err := objectID(w.path); errors.Is(err, errNotMounted) {
		return fmt.Errorf("%q %w: findmnt -t %s lists the mounts", w.path, errNotMounted, fs.Type)
	} else if err != nil {
		return err
	}
	for shown := 0; w.count == 0 || shown < w.count; shown++ {
		if shown > 0 {
			time.Sleep(w.interval)
		}
		traffic, err := readJSON[osd.Traffic](w.path, "qos")
		switch {
		case err != nil:
		case traffic == nil || !traffic.Enabled:
			err = fmt.Errorf("%q is mounted with qos=off, and so has no flows", w.path)
		case w.asJSON:
			err = json.NewEncoder(out).Encode(traffic)
		case fillsScreen:
			_, err = io.WriteString(out, clearScreen+fitScreen(*traffic))
		default:
			_, err = io.WriteString(out, flowTable(*traffic))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// fitScreen leaves out the flows that would scroll the busiest away.
func fitScreen(t osd.Traffic) string {
	width, height, _ := term.GetSize(int(os.Stdout.Fd()))
	for {
		text, rows := flowTable(t), 1
		for line := range strings.Lines(text) {
			rows += 1 + (len(line)-2)/cmp.Or(width, len(line))
		}
		if rows <= height || height == 0 || len(t.Flows) <= 1 {
			return text
		}
		t.Flows, t.More = t.Flows[:len(t.Flows)-1], t.More+1
	}
}

func flowTable(t osd.Traffic) string {
	var text, notes strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "FLOW\tWHERE\tREQUESTS\tBYTES\tDEMAND\tALLOCATION\tUSE\tDEVICE\tLATENCY\tCACHE\tBOUNDS")
	for _, f := range t.Flows {
		fmt.Fprintf(table, "%s\t%s\t%.0f\t%s\t%s\t%s\t%s\t%.0f%%\t%s\t%s/%s\t%s\n", printable(flowName(f)), printable(cmp.Or(f.Path, "-")), f.Requests, brief(f.Bytes),
			brief(f.Demand), brief(f.Allocation), brief(f.Use), 100*f.DeviceTime, briefTime(f.Latency), brief(f.Cache), brief(min(f.Cache, f.CacheShare)), boundsOf(f))
		if f.ReserveScaledTo > 0 {
			fmt.Fprintf(&notes, "The device cannot do all reserves: that of %q is scaled down to %s.\n", f.Path, brief(f.ReserveScaledTo))
		}
	}
	_ = table.Flush() // a Builder takes anything
	if t.More > 0 {
		fmt.Fprintf(&notes, "There are %d more.\n", t.More)
	} else if len(t.Flows) == 0 {
		notes.WriteString("Nothing has been read or written here lately. Reads from the kernel's cache do not show.\n")
	}
	return text.String() + notes.String()
}

func flowName(f osd.Flow) string {
	if f.UID == nil {
		return cmp.Or(f.Program, "(all)")
	}
	name := strconv.FormatUint(uint64(*f.UID), 10)
	if known, err := user.LookupId(name); err == nil {
		name = known.Username
	}
	return name + ":" + f.Program
}

func boundsOf(f osd.Flow) string {
	var bounds []string
	add := func(isSet bool, text string) {
		if isSet {
			bounds = append(bounds, text)
		}
	}
	add(f.Limit > 0, "limit="+brief(f.Limit))
	add(f.Reserve > 0, "reserve="+brief(f.Reserve))
	add(f.IOPS > 0, fmt.Sprint("iops=", f.IOPS))
	add(f.Weight > 0, fmt.Sprint("weight=", f.Weight))
	add(f.LatencyGoal > 0, "latency="+briefTime(f.LatencyGoal))
	return cmp.Or(strings.Join(bounds, ","), "-")
}

// brief spells bytes as the attributes take them.
func brief(bytes int64) string {
	return strings.NewReplacer(" B", "", " ", "", "iB", "").Replace(humanize.IBytes(uint64(bytes)))
}

func briefTime(seconds float64) string {
	if seconds == 0 {
		return "-"
	}
	return strconv.FormatFloat(seconds*1000, 'f', 2, 64) + "ms"
}
