// Command tpch writes one of TPC-H's tables at scale 1 to standard output.
package main

import (
	"io"
	"log"
	"os"

	"github.com/osdfs/osdfs/tools/internal/generate"
)

func main() {
	log.SetFlags(0)
	tables := map[string]func(io.Writer, int64) error{"lineitem": generate.Lineitem, "part": generate.Part}
	if len(os.Args) != 2 || tables[os.Args[1]] == nil {
		log.Fatal("usage: tpch lineitem|part")
	}
	if err := tables[os.Args[1]](os.Stdout, 1); err != nil {
		log.Fatal(err)
	}
}
