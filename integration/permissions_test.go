package integration

import "testing"

const users = `
	as() { setpriv --reuid "$1" --regid "$1" --groups "$2" "${@:3}"; }
	stranger() { as 1001 1001 "$@"; }
	member() { as 1002 77 "$@"; }
`

// sameAsExt4 runs a script on a mount and on ext4, and compares what it prints.
func sameAsExt4(t *testing.T, script, afterRemount string) {
	needRoot(t)
	s := newSandbox(t)
	twin := newDisk(s, "twin", "16M").mountPoint
	s.start("", "allow_other", "suid")
	for _, part := range []string{script, afterRemount} {
		s.sh(users+`play() { set +eE; trap - ERR; cd "$1"; eval "$2" 2>&1; true; }
			(play . "$2") > "$LOCAL/ours"; (play "$1" "$2") > "$LOCAL/theirs"; test -s "$LOCAL/theirs"; diff "$LOCAL/theirs" "$LOCAL/ours" >&2`, twin, part)
		s.remount()
	}
}

func TestACLsAreEnforcedAndInherited(t *testing.T) {
	const look = `
		getfacl -n f masked d d/f d/sub d/sub/deep d/fifo plain d/copy setgid; stat -c '%n %a' f masked d d/* plain setgid
		for who in stranger member; do for f in f masked d/f d/sub/deep; do $who cat $f; $who sh -c ": >> $f"; done; done`
	sameAsExt4(t, `
		umask 077; echo f > f; setfacl -m u:1001:r,g:77:rw f
		echo masked > masked; setfacl -m u:1001:rw,g:77:-,o:r masked; chmod g=r masked
		mkdir -m 755 d; setfacl -d -m u:1001:rwx,g:77:rx,o:- d; echo inherited > d/f; mkdir d/sub; echo deep > d/sub/deep; mkfifo d/fifo; ln -s f d/link
		echo plain > plain; setfacl -m u:1001:r plain; setfacl -b plain; setfacl -m u::rwx,g::r,o::x plain; setfacl -d -m u:1:r plain; setfacl -k d/sub
		cp -a f d/copy; stranger setfacl -m u:1001:rw f
		touch setgid; chown 1001:77 setgid; chmod 2750 setgid; stranger setfacl -m u:5:r setgid`+look, look)
}

func TestChangesTakePrivilegesAway(t *testing.T) {
	sameAsExt4(t, `
		n=0; echo source > source
		for who in stranger member env; do for mode in 6777 6766; do
			for change in 'echo x >> $0' 'truncate -s 1 $0' ': > $0' 'fallocate -l 9999 $0' 'fallocate -p -l 1 $0' 'cat source 1<> $0' 'chown 1002 $0' 'chgrp 77 $0' 'touch $0' 'cat $0'; do
				n=$((n + 1)); echo data > $n; chown 1002:77 $n; setcap cap_net_raw=p $n; chmod $mode $n; [ $((n % 3)) = 0 ] || { setcap -r $n; }
				$who sh -c "$change" $n > /dev/null; echo "$who $mode $change: $(stat -c %a $n) $(getcap $n)"
			done
		done; done
		mkdir -m 3777 shared; chgrp 77 shared; chmod 3777 shared; stranger mkdir shared/d; stranger touch shared/f; member rm -f shared/f; member mv shared/f shared/g
		stat -c '%n %a %u:%g' shared/*; cp /usr/bin/id .; chown 1002 id; chmod 4755 id; stranger ./id -u`,
		`stat -c '%n %a' $(seq 60); getcap $(seq 60)`)
}

func TestNothingShowsWhatPermissionsHide(t *testing.T) {
	needRoot(t)
	mounted(t, "allow_other").sh(users + `
		export -f get put; denied() { fails 'Permission denied' "$@"; }
		mkdir -m 777 d; mkdir -m 700 hidden; cd d; printf 'salary,b\n1,2\n' > t; put schema auto t; touch t.q.session; put fields salary t.q.session
		chmod 666 t.q.session; cat t@salary.session t.q.session > /dev/null

		# Denied by the bits, by an ACL's entry, and by the group's entry beneath a mask.
		for hide in 'chmod 622 t' 'setfacl -m o:r,u:1002:w t' 'setfacl -m o:-,g::w,u:5:rw t'; do
			setfacl -b t; chown 0:77 t; chmod 644 t; member cat t@salary.session t.q.session > /dev/null; $hide
			for name in t@salary.session t@nope.session t@all.session t@0001.session; do denied member stat $name; denied member cat $name; done
			denied member cat t.q.session; denied member touch t.new.session
			is "$(member stat -c %s t.q.session) $(stat -c %s t.q.session)" '0 9'
			for name in schema columns rows description sessions page.1.82 part.0.schema error; do denied member getfattr -n user.osd.$name t; done
			denied member getfattr -n user.osd.fields t.q.session; denied member setfattr -n user.osd.fields -v b t.q.session
			denied member setfattr -n user.osd.schema -v 'csv a:int8,b:int8' t; denied member setfattr -n user.osd.page.8003.1 -v 0x00000001 t
		done
		setfacl -b t; chmod 600 t; setfacl -m g:77:r t; is "$(member cat t@b.session t.q.session | xargs)" 'b 2 salary 1'; denied stranger cat t@b.session

		# Neither a number nor a hard link leads past a guard.
		setfacl -b t; chmod 666 t; setfattr -n trusted.secret -v hush t; setcap cap_net_raw=p t
		for n in 1 2; do
			fails 'No such attribute' member getfattr -n user.osd.page.10000.8000000$n t
			fails 'not permitted' member setfattr -n user.osd.page.10000.8000000$n -v x t
		done
		[[ $(member getfattr -m - t) != *trusted* ]]
		mv t ../hidden/confidential; ln ../hidden/confidential public; is "$(member bash -c 'get sessions public')" public.q.session
		chmod 4777 public; member setfattr -n user.osd.page.1.82 -v 0x0000000000000009 public; is "$(stat -c %a public)$(getcap public)" 777
		chmod 700 "$MNT/p"; denied member cat "$MNT/p/.osd/stats"`)
}

func TestQuotas(t *testing.T) {
	needRoot(t)
	s := mounted(t, "allow_other")
	s.sh(users + `
		over() { fails 'Disk quota exceeded' "$@"; }
		put quota.bytes 1M .; put quota.objects 5 .; chown 1001 .; mkdir d
		for name in quota.bytes page.30000002.10001; do fails 'not permitted' stranger setfattr -n user.osd.$name -v 0x3939393939393939 .; done
		fails 'not permitted' stranger setfattr -x user.osd.quota.bytes .
		is "$(stranger getfattr -d .)" ''; has "$(getfattr -d . | xargs)" 'user.osd.quota.bytes=1048576 user.osd.quota.objects=5'
		for value in -1 lots 1.5.1M ''; do fails 'Invalid argument' put quota.bytes "$value" .; done
		fails 'Invalid argument' put quota.bytes 1M d; has "$(get error d)" 'only a partition'

		head -c 600K /dev/zero > a; truncate -s 1G sparse
		over dd if=/dev/zero of=b bs=1M count=1; is "$(stat -c %s b)" $((424 << 10)); has "$(get error b)" 1048576
		is "$(df -B1 --output=size,avail,itotal,iused . | tail -n 1 | xargs)" '1048576 0 5 4'
		over fallocate -l 1 sparse; over cp a c; over touch sixth; over mkdir sixth; ln a another-name
		dd if=/dev/urandom of=a bs=1K count=600 conv=notrunc status=none; head -c 2M /dev/zero > "$MNT/elsewhere"

		# A file counts for as long as it is open.
		exec 5>>b; rm b; over bash -c 'echo x >&5'; over touch sixth; exec 5>&-
		until touch fifth 2> /dev/null; do :; done
		fallocate -p -l 600K a; put quota.bytes 4K .; seq 1000 > c; put schema auto c`)
	s.remount()
	s.sh(`
		fails 'Disk quota exceeded' bash -c 'seq 1000 >> c'; rm fifth; fails 'Disk quota exceeded' ln -s target link
		setfattr -x user.osd.quota.bytes .; head -c 2M /dev/zero > a; fails 'No such attribute' get quota.bytes .`)
}
