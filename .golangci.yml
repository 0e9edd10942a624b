version: "2"

linters:
  default: standard
  enable:
    - copyloopvar
    - depguard
    - errorlint
    - funlen
    - gocritic
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - wastedassign
  settings:
    funlen:
      lines: 70
      statements: -1
    errcheck:
      # These write to a terminal, or to a buffer whose Flush is checked.
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    revive:
      rules:
        - name: exported
        - name: package-comments
        - name: unused-parameter
        - name: var-naming
    depguard:
      # Imports point one way: cmd, fs, osd, layout, device.
      rules:
        device:
          files: ["**/device/**"]
          deny:
            - pkg: github.com/osdfs/osdfs
        layout:
          files: ["**/layout/**"]
          deny:
            - pkg: github.com/osdfs/osdfs/osd
            - pkg: github.com/osdfs/osdfs/fs
        layout-does-no-io:
          files: ["**/layout/**", "!$test"]
          deny:
            - pkg: os
            - pkg: net
            - pkg: syscall
        sql-is-in-meta:
          files: ["!**/osd/internal/meta/**", "!**/tools/**", "!$test"]
          deny:
            - pkg: database/sql
            - pkg: github.com/mattn/go-sqlite3
        osd:
          files: ["**/osd/**"]
          deny:
            - pkg: github.com/osdfs/osdfs/fs
            - pkg: github.com/hanwen/go-fuse
        fs:
          files: ["**/fs/**"]
          deny:
            - pkg: github.com/osdfs/osdfs/device

formatters:
  enable:
    - gofmt

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
