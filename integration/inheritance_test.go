package integration

import "testing"

// placed waits for the background, and then finds tables that are stored by column.
func (s *sandbox) placed(names ...string) {
	s.t.Helper()
	s.awaitPlacement()
	s.sh(`for f; do is "$f $(get description "$f" | jq '.placedBytes > 0')" "$f true"; done`, names...)
}

func TestTablesStayTablesUnderEverydayTools(t *testing.T) {
	s := mounted(t)
	s.sh(`
		cd "$LOCAL"; for f in a.csv b.CSV c.tbl notes.txt; do seq -f '%.0f,x' 30000 > $f; done; head -c 9999 /dev/urandom > noise.csv; cd - > /dev/null
		mkdir d; put schema auto d; mkdir d/sub; cp "$LOCAL"/* d; rsync -a "$LOCAL"/ d/sub; tar -C "$LOCAL" -c a.csv | tar -C d -x --transform s/a/untarred/`)
	const plain = `for f in d/notes.txt d/noise.csv d/sub/notes.txt; do fails 'No such attribute' get schema $f; cmp $f "$LOCAL/${f##*/}"; done`
	s.awaitPlacement()
	// Nothing has asked for them, and yet they are placed.
	s.equal(s.counter("placements_total"), 7)
	s.placed("d/a.csv", "d/b.CSV", "d/c.tbl", "d/sub/a.csv", "d/sub/c.tbl", "d/untarred.csv")
	s.sh(plain + `
		fails 'No such file' cat d/noise.csv@all.csv; has "$(get error d/noise.csv)" 'not delimited text'
		echo 0,appended >> d/a.csv; is "$(tail -n 1 d/a.csv@f2.csv)" appended
		sed -i s/x/edited/ d/b.CSV; is "$(tail -n 1 d/b.CSV@f2.csv)" edited
		echo 0,synced >> "$LOCAL/c.tbl"; rsync -a "$LOCAL"/ d/sub; is "$(tail -n 1 d/sub/c.tbl@f2.csv)" synced
		cp "$LOCAL/a.csv" d/late.csv`)
	s.remount() // before its turn has come
	s.placed("d/a.csv", "d/b.CSV", "d/sub/c.tbl", "d/late.csv")
	s.sh(plain + `; setfattr -x user.osd.schema d; cp "$LOCAL/a.csv" d/after.csv; fails 'No such attribute' get schema d/after.csv; get schema d/a.csv`)
}

func TestAFileRenamedOverATableTakesItsSchema(t *testing.T) {
	s := mounted(t)
	s.sh(`
		printf 'id;day\n1;03/04/2020\n' > t; put schema 'csv(date=mdy) id:int8,day:date' t; schema=$(get schema t)
		exec 3< t@day.csv; sed -i s/03/05/ t; holds t@day.csv 'day\n2020-05-04\n'; is "$(get schema t)" "$schema"; holds /dev/fd/3 'day\n2020-03-04\n'

		# Editors that keep a backup move the table away first.
		sed -i.bak s/05/06/ t; is "$(get schema t)" "$schema"; mv t t~; cat t~ > t; rm t~; is "$(get schema t)" "$schema"

		# An editor that is still writing when it renames.
		exec 4> new; printf 'id;day\n' >&4; mv new t; printf '2;06/07/2021\n' >&4; exec 4>&-; holds t@all.csv 'id,day\n2,2021-06-07\n'

		printf 'a,b\n1,2\n' > own; put schema 'csv a:text' own; mv own t; holds t@a.jsonl '{"a":"1"}\n'
		put schema 'csv a:int8' t; printf 'a\n300\n' > wide; mv wide t
		fails 'No such file' cat t@all.csv; has "$(get error t)" '"300" does not fit'; fails 'No such attribute' get schema t; holds t 'a\n300\n'

		printf 'a,b\n1,2\n' > u; put schema auto u; printf 'x;y;z\nq;1,5;2\n' > other; mv other u; holds u@all.csv 'x,y,z\nq,1.5,2\n'
		seq 30000 > v; put schema auto v; sed -i s/1/2/ v`)
	s.placed("v")
}

func TestWhatIsMovedBeneathASchemaTakesIt(t *testing.T) {
	s := mounted(t)
	s.sh(`
		mkdir -p records/own tree/deep tables; put schema id:int32,n:int32 records; put schema 2,6 records/own; osdfs table tables > /dev/null
		is "$(get schema records) $(getfattr -m - --absolute-names records | xargs)" 'id:int32,n:int32 # file: records user.osd.schema'
		printf '\1\0\0\0\2\0\0\0' | tee loose records/made records/own/f > tree/deep/f; mv loose tree records
		for f in loose made tree/deep/f; do holds records/$f@all.csv 'id,n\n1,2\n'; done; is "$(get schema records/own/f)" 2,6
		fails 'Invalid argument' put schema id:nothing records; has "$(get error records)" 'expected a type'

		mkdir many; for i in {1..300}; do seq 999 > many/$i.csv; done; mv many tables
		echo a,b > tables/linked; ln tables/linked tables/linked.csv; holds tables/linked.csv@b.csv 'b\n'
		cp -a records "$LOCAL"; cp -a "$LOCAL/records" back; holds back/own/f@f1.csv 'f1\n0100\n'`)
	s.placed("tables/many/1.csv", "tables/many/300.csv", "tables/many/99.csv")
}
