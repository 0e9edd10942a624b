#!/usr/bin/env bash
# Shows the main job on a temporary store, with the osdfs on the PATH: tools/demo.sh [TABLE.csv]
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
source=${1:-}
if [ -n "$source" ] && { [ ! -f "$source" ] || [ ! -r "$source" ]; }; then
  printf 'Cannot read %q: give a file, as in make demo TABLE=your.csv\n' "$source" >&2
  exit 1
fi

work=$(mktemp -d)
clean_up() {
  cd /
  if findmnt "$work/mnt" > /dev/null; then
    osdfs umount "$work/mnt" || return
  fi
  rm -rf "$work"
}
trap clean_up EXIT

say() { printf '\n# %s\n' "$1"; }
# show prints a command and runs it. Its arguments stay words, whatever they hold.
show() {
  local word shown=
  for word; do
    [[ $word =~ ^[[:alnum:]_@.,/=+-]+$ ]] || word=${word@Q}
    shown+=" $word"
  done
  printf '$%s\n' "$shown"
  "$@"
}
# A table's bytes must not drive the terminal.
tame() { LC_ALL=C tr -d '\000-\010\013-\037\177'; }
bytes_read() { sed -n 's/^osdfs_device_read_bytes_total //p' mnt/.osd/stats; }

table=sales.csv
if [ -n "$source" ]; then
  table=$(basename -- "$source")
  [[ $table =~ ^[[:alnum:]][^[:cntrl:]]{0,100}$ && $table != store && $table != mnt ]] || table=table.csv
  ln -s "$(realpath -- "$source")" "$work/$table"
else
  (cd "$project/tools" && go run ./sales) > "$work/$table"
fi
cd "$work"
file=mnt/shop/$table

say "Make a store and mount it. A top-level directory is a partition."
show osdfs format store
show mkdir mnt
show osdfs mount store mnt
show mkdir mnt/shop
show cp --no-preserve=mode "$table" mnt/shop/
show head -n 3 "$file" | tame

say "Set a schema: the device now stores the table by column."
if ! show setfattr -n user.osd.schema -v auto "$file"; then
  show getfattr -n user.osd.error --only-values "$file" | tame
  echo
  exit 1
fi
show osdfs info "$file"

say "The file still has the same bytes."
show cmp "$table" "$file"

columns=$(getfattr -n user.osd.columns --only-values "$file" | wc -l)
if [ "$columns" = 0 ]; then
  say "This file is empty, so it has no columns to read."
  exit 0
fi
bitmap=0101
[ "$columns" -ge 4 ] || bitmap=1
names=$(getfattr -n user.osd.columns --only-values "$file" | sed -n "$([ $bitmap = 1 ] && echo 1p || echo '2p;4p')" |
  sed -E 's/%/%25/g; s/,/%2C/g; s/@/%40/g; s,/,%2F,g; s/^([01])/%3\1/; s/^all$/%61ll/' | paste -sd,)
session=$file@$names.session

say "Remount, so that nothing is cached, and read only some columns: by name, or by bitmap."
show osdfs umount mnt
show osdfs mount store mnt
show cp "$session" columns.out
show grep ^osdfs_device_read mnt/.osd/stats
read_bytes=$(bytes_read)
show head -n 3 columns.out | tame
show cmp "$session" "$file@$bitmap.session"

say "A session can also be opened, set up and closed like a file."
show touch "$file.mine.session"
show setfattr -n user.osd.fields -v 1 "$file.mine.session"
show head -n 3 "$file.mine.session" | tame
show rm "$file.mine.session"

size=$(stat -L -c %s "$table")
returned=$(stat -c %s columns.out)
if [ "$read_bytes" = 0 ]; then
  # The device's counter leaves out what is small enough to be kept with the metadata.
  say "The file has $size bytes and the session $returned: it saved its reader $((size - returned)) bytes."
else
  say "The file has $size bytes. The session returned $returned and read $read_bytes from the device:"
  echo "# it saved $((size - read_bytes)) bytes, $(((size - read_bytes) * 100 / size))% of the file."
fi
