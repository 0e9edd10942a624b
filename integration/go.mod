module github.com/osdfs/osdfs/integration

go 1.26.0

replace github.com/osdfs/osdfs => ../

require (
	github.com/hanwen/go-fuse/v2 v2.12.1
	github.com/osdfs/osdfs v0.0.0-00010101000000-000000000000
	github.com/pkg/xattr v0.4.12
	golang.org/x/sys v0.50.0
)

require (
	github.com/google/flatbuffers v25.12.19+incompatible // indirect
	github.com/klauspost/compress v1.20.5 // indirect
	github.com/mattn/go-sqlite3 v1.14.53 // indirect
	github.com/moby/sys/mountinfo v0.7.4 // indirect
	github.com/parquet-go/bitpack v1.0.3 // indirect
	github.com/parquet-go/parquet-go v0.32.1 // indirect
	github.com/tidwall/btree v1.8.2 // indirect
	golang.org/x/sync v0.25.0 // indirect
	golang.org/x/text v0.44.0 // indirect
)
