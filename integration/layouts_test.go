package integration

import "testing"

func TestTheGuideToLayoutsWorksAsPrinted(t *testing.T) {
	s := newSandbox(t)
	s.store, s.mountPoint = s.path("store"), s.path("mnt")
	s.playTranscripts("../docs/layouts.md")
}

func TestALayoutPassesOnAsASchemaDoes(t *testing.T) {
	s := mounted(t)
	s.sh(`
		mkdir -p d/e; put layout nsm d; put schema auto d; { echo a,b; seq -f %.0f,x 9000; } > "$LOCAL/t.csv"
		cp "$LOCAL/t.csv" d/e/t.csv; cp "$LOCAL/t.csv" d/named; osdfs table d/named > /dev/null
		for f in d/e/t.csv d/named; do is "$(get rows $f) $(get layout $f)" '9000 nsm'; done

		mv d/e/t.csv .; osdfs table t.csv --schema 'csv a:text' > /dev/null; has "$(osdfs table t.csv --layout dsm)" 'dsm, row groups'; has "$(get schema t.csv)" a:text
		sed -i s/x/y/ t.csv; sed -i.bak s/y/z/ t.csv; cp -a t.csv copy; echo 9001,z >> t.csv
		for f in t.csv copy; do has "$(osdfs info $f)" 'dsm, row groups'; done
		fails 'does not fit' osdfs table copy --layout nsm --schema 'csv a:date'; is "$(get layout copy)" dsm
		echo x > plain; fails 'does not fit' osdfs table plain --layout nsm --schema 'csv(header=no) a:date'; is "$(getfattr -d plain)" ''
		mkdir only; osdfs table only --layout dsm > /dev/null; is "$(getfattr -m - only | xargs)" '# file: only user.osd.layout'
		cp "$LOCAL/t.csv" d/fresh.csv; tar --xattrs -cf "$LOCAL/t.tar" d
		setfattr -x user.osd.layout copy; is "$(get layout copy)" csm; is "$(getfattr -m layout copy)" ''
		touch t.csv.b.session; put fields b t.csv.b.session; has "$(osdfs info t.csv.b.session --json)" '"layout": "dsm"'`)
	s.remount()
	s.sh(`is "$(get layout t.csv) $(tail -1 t.csv@b.session)" 'dsm z'; cmp d/named "$LOCAL/t.csv"`)
}

func TestAVolumeIsKnownByItsLabels(t *testing.T) {
	s := newSandbox(t).start("--device a --device b --device c --size 16M --probe")
	s.sh(`head -c 30M /dev/urandom | tee "$LOCAL/data" > data; fails 'No space' cp "$LOCAL/data" more; rm more`)
	s.unmount()
	s.directory = s.local
	s.sh(`
		mv b away; fails "\"$LOCAL/b\" is missing" osdfs mount "$STORE" "$MNT"; fails 'b" is missing' osdfs fsck "$STORE" --repair
		osdfs format other --device b --size 16M; fails "\"$LOCAL/b\": it now belongs to another store" osdfs mount "$STORE" "$MNT"
		truncate -s 0 b; fails 'b": it is blank' osdfs mount "$STORE" "$MNT"
		mv a b; mv away a; cp c old; osdfs mount "$STORE" "$MNT"; osdfs umount "$MNT"
		mv c new; mv old c; fails 'c" is an older copy' osdfs mount "$STORE" "$MNT"; mv new c
		printf X | dd of=c bs=1 seek=20 conv=notrunc status=none; fails 'c": has no osdfs label' osdfs mount "$STORE" "$MNT"
		osdfs fsck "$STORE" --repair > /dev/null || is $? 1

		fails 'given twice' osdfs format new --device d --device ./d; fails 'only cheetah and exos' osdfs format new --device model:raptor
		fails 'holds data' osdfs format new --device d --device a; test ! -e new -a ! -e d`)
	s.mount()
	s.sh(`cmp data "$MNT/p/data"`)
}
