package integration

import (
	"encoding/json"
	"os"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/osdfs/osdfs/osd"
)

// qosPrelude has shows CONDITION PATH, which waits until jq finds a flow there that meets it.
const qosPrelude = `shows() { for _ in {1..300}; do get qos "$2" | jq -e "any(.flows[]; $1)" > /dev/null && return; sleep 0.1; done; get qos "$2" >&2; return 1; }
trap 'kill $(jobs -p) 2> /dev/null || true; wait' EXIT
`

func TestTheGuideToQoSWorksAsPrinted(t *testing.T) { mounted(t).playTranscripts("../docs/qos.md") }

func TestQoSAttributesAreCheckedStoredAndGuarded(t *testing.T) {
	needRoot(t)
	s := mounted(t, "allow_other")
	s.sh(`
		mkdir -m 777 d; echo a,b > t.csv; put schema auto t.csv; touch t.csv.q.session; mkdir .osd/collections/c
		for name in limit:20M reserve:20M iops:500 weight:200 latency:5ms; do
			for bad in fast -1 0 '""' 1e99 99999999999999999999; do
				fails 'Invalid argument' put "qos.${name%:*}" "$bad" d; has "$(get error d)" "such as ${name#*:}"
			done
			fails 'No such attribute' get "qos.${name%:*}" d
			put "qos.${name%:*}" "${name#*:}" d
		done
		fails 'Invalid argument' put qos.latency 5 d; fails 'Invalid argument' put qos.weight 10001 d
		fails 'Invalid argument' put qos.limit 1M t.csv.q.session; fails 'Invalid argument' put qos.limit 1M .osd/collections/c
		fails 'not permitted' put qos '{}' d
		other() { setpriv --reuid 1234 --regid 1234 --clear-groups "$@"; }
		fails 'not permitted' other setfattr -n user.osd.qos.limit -v 1G d
		fails 'not permitted' other setfattr -x user.osd.page.f004.1 d
		is "$(other getfattr d)" ''; put qos.latency 250us t.csv`)
	s.remount()
	s.sh(`is "$(getfattr -d d | grep = | xargs)" "$(echo user.osd.qos.{iops=500,latency=5ms,limit=20971520,reserve=20971520,weight=200})"
		is "$(get qos.latency t.csv)" 250us; has "$(get pages d)" 'f004 osdfs Quality of Service'`)
}

func TestFlowsAreToldApartAndChargedWithWhatTheyCause(t *testing.T) {
	needRoot(t)
	s := newSandbox(t).start("--device model:cheetah --size 2G", "allow_other")
	s.sh(`mkdir -m 777 ../other; mkdir kept; head -c 20M /dev/urandom | tee big ../other/big > kept/big; sync big`)
	s.sh(qosPrelude + `
		other() { setpriv --reuid 1234 --regid 1234 --clear-groups "$@"; }
		again() { trap exit TERM; while "$@"; do :; done 2> /dev/null; } # the trap lets the command end first
		cp "$(command -v dd)" "$LOCAL/"$'a\e[2J"b'
		again dd if=big of=/dev/null bs=128k iflag=direct &
		again other dd if=../other/big of=/dev/null bs=4k count=1 iflag=direct &
		again "$LOCAL/"$'a\e[2J"b' if=/dev/zero of=written bs=1M count=9 &
		shows '.program == "dd" and .uid == 0 and .path == "/p" and .use > 0 and .demand > 0 and .allocation > 0 and .latency > 0' .
		shows '.program == "dd" and .uid == 1234 and .path == "/other" and .cacheHits > 0 and .cacheShare > 0' "$MNT"
		shows '.program == "a\u001b[2J\"b" and .use > 0' .
		is "$(get qos . | jq -c '[.flows[].path] | unique')" '["/p"]'
		is "$(other osdfs top "$MNT" --json | jq -c '[.flows[].uid] | unique')" '[1234]'
		has "$(osdfs top "$MNT")" 'root:a\x1b[2J"b'; has "$(script -qc 'osdfs top "$MNT" -n 2 -d 10ms' /dev/null)" ALLOCATION
		put qos.reserve 100G kept; again dd if=kept/big of=/dev/null bs=1M iflag=direct &
		shows '.kind == "bounded" and .path == "/p/kept" and .reserveScaledTo > 0 and .reserveScaledTo < .reserve' kept/big
		again put layout nsm big & again put schema 8,8 big &
		shows '.kind == "background" and .program == "placement" and .use > 0' "$MNT"`)
}

func TestAValueThatGrowsAfterItsSizeWasAskedStillFits(t *testing.T) {
	s := mounted(t)
	s.sh(`seq 3 > t; put schema auto t; touch t.a.session; fails Invalid put qos.limit x t`)
	sizes := map[string]int{}
	for _, name := range []string{"qos", "part.0.qos", "error", "sessions", "rows", "description"} {
		size, err := unix.Getxattr(s.path("t"), "user.osd."+name, nil)
		s.ok(err)
		sizes[name] = size
	}
	s.sh(`seq 99999 >> t; sync t; touch t.b.session; fails Invalid put qos.limit 'a longer value' t`)
	for name, size := range sizes {
		if _, err := unix.Getxattr(s.path("t"), "user.osd."+name, make([]byte, size)); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

// A limit can be shown without a stopwatch: under one of a byte a second, nothing ever ends.
func TestThrottledProgramsHoldUpNobodyAndCanBeEnded(t *testing.T) {
	s := mounted(t)
	s.sh(`mkdir slow; head -c 8M /dev/urandom > "$LOCAL/data"; cp "$LOCAL/data" free; ln -s ../free slow/link
		for i in {1..150}; do cp free slow/$i; done; put schema 8,8 slow/1; put qos.limit 1 slow`)
	s.remount()
	s.sh(qosPrelude + `
		pids=()
		for i in {2..150}; do cmp slow/$i "$LOCAL/data" & pids+=($!); done
		cmp slow/1@11.session "$LOCAL/data" & pids+=($!)
		dd if="$LOCAL/data" of=slow/new bs=1M status=none & pids+=($!)
		dd if=slow/2 of=/dev/null bs=1M iflag=direct status=none & direct=$!
		dd if="$LOCAL/data" of=slow/ended bs=1M status=none & writer=$!
		cat slow/1 > /dev/null & cached=$!
		for pid in "${pids[@]}" $direct $writer $cached; do # until it sleeps with its file open
			until [[ $(readlink /proc/$pid/fd/*) == */slow/* && $(< /proc/$pid/stat) =~ \)\ [DS] ]]; do sleep 0.01; done
		done

		cmp slow/link "$LOCAL/data"; cp "$LOCAL/data" copy; sync copy; ls -l slow > /dev/null
		shows '.path == "/p/slow" and .limit == 1' .
		kill $direct $writer $cached
		for pid in $direct $writer $cached; do wait $pid && exit 1; done
		is "$(jobs -rp | wc -l)" 151; is "$(stat -c %s slow/ended)" 0

		setfattr -x user.osd.qos.limit slow
		for pid in "${pids[@]}"; do wait $pid; done
		cmp slow/new "$LOCAL/data"
		put qos.limit 1 slow; timeout 0.2 cat slow/ended slow/1 slow/1@01.session > /dev/null || is $? 124`)
}

func TestWithQoSOffNoBoundIsInForce(t *testing.T) {
	mounted(t, "qos=off").sh(`put qos.limit 1 .; head -c 5M /dev/zero > f; dd if=f of=/dev/null bs=1M iflag=direct status=none
		is "$(get qos .)" '{"enabled":false,"flows":[]}'; fails qos=off osdfs top .; is "$(get qos.limit .)" 1`)
}

// It runs alone, and forks sh rather than bash: in some virtual machines a fork takes milliseconds.
func TestTenThousandProcessesLeaveNoFlow(t *testing.T) {
	s := sandboxFor(t).onBackend().start("")
	// Each subshell is a process, under a name of its own.
	s.sh(`seq 10000 | xargs -n 2500 -P 4 sh -ec 'for i; do (printf "p$i" > /proc/self/comm; echo >&3); done' sh 3>> log`)
	text := make([]byte, osd.MaxValue)
	n, err := unix.Getxattr(s.mountPoint, "user.osd.qos", text)
	s.ok(err)
	var traffic osd.Traffic
	s.ok(json.Unmarshal(text[:n], &traffic))
	if len(traffic.Flows)+traffic.More > 260 || !slices.ContainsFunc(traffic.Flows, func(f osd.Flow) bool { return f.Program == "(others)" }) {
		t.Errorf("there are %d flows", len(traffic.Flows)+traffic.More)
	}
	s.await("the flows to be forgotten", func() bool { return s.counter("flows") == 0 })
	info, err := os.Stat(s.path("log"))
	s.ok(err)
	s.equal(info.Size(), 10000)
}
