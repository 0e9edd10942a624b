package integration

import "testing"

func TestGit(t *testing.T) {
	s := mounted(t)
	const git = `export HOME=$LOCAL GIT_CONFIG_NOSYSTEM=1; git() { command git -c user.name=t -c user.email=t@t -c gc.auto=0 "$@"; }
	`
	s.sh(git + `
		git init -q -b main "$LOCAL/origin"
		(cd "$LOCAL/origin"; for i in {1..30}; do mkdir -p d$((i % 4)); seq $((i * 900)) > d$((i % 4))/f$((i % 7)); git add .; git commit -qm $i; done)
		git clone -q "file://$LOCAL/origin" first; git clone -q first second; cd second
		ln -s target l; echo '#!/bin/sh' > run; chmod +x run; git add .; git commit -qm links
		is "$(git status -s) $(stat -c %s l)" ' 6'
		git checkout -q HEAD~20; git checkout -q main; git gc -q --aggressive --prune=now`)
	s.remount()
	s.sh(git + `
		diff -r -x .git first "$LOCAL/origin"; cd second
		is "$(git fsck --strict --full 2>&1)$(git status -s) $(git rev-list --count HEAD) $(git count-objects)" ' 31 0 objects, 0 kilobytes'`)
}

func TestSQLiteFromTwoProcesses(t *testing.T) {
	s := mounted(t)
	const check = `is "$(sqlite3 d 'select count(*), sum(length(y)) from t; pragma integrity_check' | xargs)" '100|2000000 ok'`
	s.sh(`
		is "$(sqlite3 d 'pragma journal_mode=wal; create table t(x, y)')" wal
		insert() { for i in {1..50}; do sqlite3 -cmd '.timeout 60000' d "insert into t values($i, randomblob(20000))"; done; }
		insert & other=$!; insert; wait $other
		` + check + `; sqlite3 d vacuum`)
	s.remount()
	s.sh(check)
}

func TestCopiesKeepEverything(t *testing.T) {
	needRoot(t)
	s := mounted(t)
	const check = `
		show() { (cd "$1"; find . -printf '%p %y %M %U:%G %n %l %T@\n' | sort; getfattr -h -d -m - -e hex $(find . | sort); cksum f t sparse); }
		for copy in cp rsync tar/a "$LOCAL/out" back; do is "$(show "$copy")" "$(show a)"; done
		for copy in cp rsync tar/a back; do holds $copy/t@b.session 'b\n2\n'; done
		is "$(stat -c %a from-host from-host/f | xargs)" '755 664'; [[ $(ls -ld from-host from-host/f) != *+* ]]`
	s.sh(`
		mkdir -p a/d tar; cd a; echo x > f; ln f hard; ln -s f link; mkfifo fifo; truncate -s 3M sparse; chown 5:6 f; chmod 4751 f
		setfattr -n user.k -v 0x00ff00 f; setfattr -n trusted.k -v 1 f; setfattr -n user.e f; setfacl -m u:9:r sparse; setfacl -d -m g:9:rx d
		printf 'a,b\n1,2\n' > t; put schema auto t; cd ..
		mkdir -m 755 "$LOCAL/d"; touch "$LOCAL/d/f"; chmod 664 "$LOCAL/d/f"; touch -h -d '2001-02-03 04:05:06.123456789' a a/*
		is "$( {
			cp -a a cp; rsync -aXAH a/ rsync/; cp -a "$LOCAL/d" from-host
			tar --xattrs --acls -c a | tar --xattrs --xattrs-include='*' -xp -C tar
			rsync -aXAH a/ "$LOCAL/out/"; rsync -aXAH "$LOCAL/out/" back/
		} 2>&1)" ''` + check)
	s.remount()
	s.sh(check)
}

func TestFioVerifies(t *testing.T) {
	s := mounted(t)
	const jobs = `
		fio --output="$LOCAL/report" --aux-path="$LOCAL" --size=16m --verify=crc32c --verify_fatal=1 "$@" \
			--name=stream --rw=write --bs=1m --name=mixed --rw=randwrite --bsrange=512-64k --fsync=64 \
			--name=direct --rw=randwrite --bs=4k --direct=1 --ioengine=libaio --iodepth=8 --name=mapped --rw=randwrite --bs=16k --ioengine=mmap
		is "$(grep -c 'err= 0' "$LOCAL/report") $(grep -c '^ *read: ' "$LOCAL/report")" '4 4'`
	s.sh(jobs)
	s.remount()
	s.sh(jobs, "--verify_only")
}
