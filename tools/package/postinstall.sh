#!/bin/sh
set -e
if command -v systemd-sysusers > /dev/null; then systemd-sysusers osdfs.conf; fi
if [ -d /run/systemd/system ]; then systemctl daemon-reload || true; fi
