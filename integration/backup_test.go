package integration

import (
	"os/exec"
	"testing"
)

// elsewhere mounts another store at ./m for one command.
const elsewhere = `
	mkdir -p "$LOCAL/m"; trap 'fusermount3 -uzq "$LOCAL/m" || true' EXIT
	within() { osdfs fsck "$1" > /dev/null; osdfs mount "$1" "$LOCAL/m"; (cd "$LOCAL/m"; "${@:2}"); osdfs umount "$LOCAL/m"; }
`

func TestABackupHasEverythingOnAnyDevice(t *testing.T) {
	s := mounted(t)
	s.sh(withEveryFeature(t) + elsewhere + `
		(cd "$MNT"; fill; head -c 30M /dev/urandom > p/r; put schema 8,8,8 p/r; describe) > "$LOCAL/described"; cd "$LOCAL"
		osdfs backup "$STORE" > mounted; is "$(stat -c %a mounted)" 600
		osdfs restore plain < mounted; within plain describe | diff described -
		osdfs backup plain | osdfs restore volume --device a.img --device b.img --size 40M; within volume describe | diff described -
		osdfs backup volume | osdfs restore disk --device model:cheetah; osdfs mount disk m
		has "$(osdfs info m/p/r)" '█··█··█··█··'; osdfs umount m; osdfs backup disk > again`)
	s.unmount()
	s.directory = s.local
	s.sh(`osdfs backup "$STORE" | osdfs restore other; osdfs restore "$STORE" --force < again`)
	s.mount()
	s.sh(withEveryFeature(t) + `(cd "$MNT"; describe) | diff described -`)
}

func TestABackupIsOfOneMomentWhileProgramsGoOn(t *testing.T) {
	s := mounted(t)
	s.sh(elsewhere + `
		head -c 40M /dev/urandom > "$LOCAL/old"; cp "$LOCAL/old" f; mkfifo "$LOCAL/pipe"
		osdfs backup "$STORE" > "$LOCAL/pipe" & copier=$!
		exec 3< "$LOCAL/pipe"; dd bs=100 count=1 iflag=fullblock status=none <&3 > "$LOCAL/backup"
		for i in 1 2 3; do rm f; sync .; head -c 40M /dev/urandom > f; sync f; done; touch later
		cat <&3 >> "$LOCAL/backup"; wait $copier; rm f; cd "$LOCAL"
		osdfs restore copy < backup; within copy cmp p/f ../old; is "$(within copy ls p)" f`)
	s.await("the space to be freed", func() bool { return s.counter("device_used_bytes") == 0 })
}

func TestABackupThatIsCutOffSaysSo(t *testing.T) {
	needHost(t)
	s := mounted(t)
	s.sh(`head -c 20M /dev/urandom > f; fails 'no space left' bash -c 'osdfs backup "$STORE" > /dev/full'`)
	copier := exec.Command("osdfs", "backup", s.store)
	out, err := copier.StdoutPipe()
	s.ok(err)
	s.ok(copier.Start())
	_, err = out.Read(make([]byte, 1))
	s.ok(err)
	s.remount() // which the stalled reader does not hold up
	for err == nil {
		_, err = out.Read(make([]byte, 1<<20))
	}
	s.equal(copier.Wait(), "exit status 1")
}

func TestAnUnsoundBackupIsRefusedAndOverwritesNothing(t *testing.T) {
	needRoot(t)
	newSandbox(t).sh(oneLine + elsewhere + `
		osdfs format old; within old sh -c 'head -c 9M /dev/urandom > f; echo small > g'; osdfs backup old > good; size=$(stat -c %s good)
		truncate -s 20M image disk; loop=$(losetup --find --show disk); trap 'losetup -d $loop' EXIT; before=$(cksum old/{meta.db,data.img})
		from() { osdfs restore "${@:2}" < $1; }
		refused() {
			refuses 'not a sound backup' "$1" from bad new; refuses 'not a sound backup' "$1" from bad old --force
			for device in image $loop made; do fails "$1" bash -c 'cat bad | osdfs restore new --device $0' $device; done
			test ! -e new; test ! -e made; cmp image <(head -c 20M /dev/zero)
		}
		: > bad; refused empty; zstd -qc good > bad; refused compressed; cat good good > bad; refused follows
		for at in 5 20 300 5000000 $((size - 9)) $((size - 1)); do head -c $at good > bad; refused 'cut off'; done
		for at in 20 300 5000000 $((size - 1)); do
			cp good bad; dd if=good bs=1 skip=$at count=1 status=none | tr '\0-\377' '\1-\377\0' | dd of=bad bs=1 seek=$at conv=notrunc status=none; refused damaged
		done
		refuses 'holds data' --force from good old; fails 'not through a pipe' bash -c 'cat good | osdfs restore old --force'
		refuses 'no space' 'needs' from good old --force --size 8M
		truncate -s 9M small; osdfs format tight --device small; refuses 'no space' 'needs' from good tight --force --device small; osdfs fsck tight
		mkfifo slow; osdfs restore new --device image < slow 2> said & restorer=$!
		exec 3> slow; head -c 5M good >&3; kill $restorer; wait $restorer && exit 1; exec 3>&-
		has "$(< said)" interrupted; test ! -e new; cmp image <(head -c 20M /dev/zero)
		osdfs restore new < slow & restorer=$!
		exec 3> slow; head -c 5M good >&3; kill -9 $restorer; wait $restorer && exit 1; exec 3>&-
		fails 'was interrupted' osdfs fsck --repair new; rm -r new
		is "$(cksum old/{meta.db,data.img})" "$before"
		osdfs restore new --device $loop < good; osdfs fsck new`)
}

func TestABackupKeepsDamageAndTellsOfIt(t *testing.T) {
	needHost(t)
	s := mounted(t)
	s.sh(`head -c 1M /dev/urandom | tee f > "$LOCAL/f"`)
	s.unmount()
	s.damage("data.img", s.localBytes("f", 8192, 64), flipBit)
	s.directory = s.local
	s.sh(exits + elsewhere + `
		exits 1 sh -c 'osdfs backup "$STORE" > backup'; has "$said" 'can be restored, but 1 of its blocks'
		osdfs restore copy < backup; exits 1 osdfs fsck --repair copy; within copy cmp p/f ../f; exits 1 osdfs fsck --repair "$STORE"`)
	s.mount()
}

func TestOnlyRootAndItsOwnerBackUpAMountedStore(t *testing.T) {
	needHost(t)
	needRoot(t)
	mounted(t, "allow_other").sh(`
		chmod -R a+rwX "$STORE"; fails 'only root and the user' setpriv --reuid 1001 --regid 1001 --clear-groups osdfs backup "$STORE"`)
}

func TestTheGuideToOperationsWorksAsPrinted(t *testing.T) {
	s := newSandbox(t)
	s.store, s.mountPoint = s.path("store"), s.path("mnt")
	s.playTranscripts("../docs/operations.md")
}
