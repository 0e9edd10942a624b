#!/usr/bin/env bash
# install.sh PROGRAM installs osdfs under $DESTDIR$PREFIX, and install.sh --remove takes it away.
set -euo pipefail
umask 022
here=$(dirname "$0") top=$(dirname "$0")/../..
: "${PREFIX:=/usr/local}" "${DESTDIR:=}" "${SBINDIR:=/sbin}"
root=$DESTDIR$PREFIX
# mount(8) looks nowhere else.
helpers=("$DESTDIR$SBINDIR"/mount.{osdfs,fuse.osdfs})
declare -A completions=([bash]=bash-completion/completions/osdfs [zsh]=zsh/site-functions/_osdfs [fish]=fish/vendor_completions.d/osdfs.fish)
[ "$PREFIX" != /usr ] || completions[zsh]=zsh/vendor-completions/_osdfs

if [ "$1" = --remove ]; then
  for helper in "${helpers[@]}"; do
    [ "$(readlink "$helper")" != "$PREFIX/bin/osdfs" ] || rm "$helper"
  done
  rm -f "$root"/{bin/osdfs,lib/systemd/system/osdfs@.service,lib/sysusers.d/osdfs.conf} "$root"/share/man/{man1/osdfs{,-*}.1,man8/mount.osdfs.8}
  rm -f "${completions[@]/#/$root/share/}"
  rm -rf "$root"/share/{doc/,}osdfs
  exit
fi

install -D "$1" "$root/bin/osdfs"
mkdir -p "$root"/{share/man/man1,lib/systemd/system}
"$1" manual "$root/share/man/man1"
for shell in "${!completions[@]}"; do
  mkdir -p "$(dirname "$root/share/${completions[$shell]}")"
  "$1" completion "$shell" > "$root/share/${completions[$shell]}"
done
unit=$(< "$here/osdfs@.service")
echo "${unit//\/usr\/bin\//"$PREFIX/bin/"}" > "$root/lib/systemd/system/osdfs@.service"
install -Dm 644 "$here/sysusers.conf" "$root/lib/sysusers.d/osdfs.conf"
install -Dm 644 -t "$root/share/man/man8" "$here/mount.osdfs.8"
install -Dm 644 -t "$root/share/doc/osdfs" "$top/README.md"
install -Dm 644 -t "$root/share/doc/osdfs/docs" "$top"/docs/*
for function in "$(dirname "$1")"/functions/*.wasm; do
  [ ! -e "$function" ] || install -Dm 644 -t "$root/share/osdfs/functions" "$function"
done
if mkdir -p "$DESTDIR$SBINDIR" 2> /dev/null && [ -w "$DESTDIR$SBINDIR" ]; then
  for helper in "${helpers[@]}"; do ln -sfn "$PREFIX/bin/osdfs" "$helper"; done
else
  echo "Installed in $PREFIX, without mount -t osdfs: only root can write to $SBINDIR." >&2
fi
