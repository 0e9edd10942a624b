module github.com/osdfs/osdfs/tools

go 1.26.0

require github.com/pingcap/go-tpc v1.0.7
