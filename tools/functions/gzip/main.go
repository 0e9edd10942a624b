// Command gzip compresses its input.
package main

import (
	"bufio"
	"compress/gzip"
	"errors"
	"flag"
	"io"
	"log"
	"os"
)

func main() {
	level := flag.Int("level", 6, "from 1, the fastest, to 9")
	flag.Parse()
	log.SetFlags(0)
	out := bufio.NewWriterSize(os.Stdout, 1<<16)
	compressor, err := gzip.NewWriterLevel(out, *level)
	if err == nil {
		_, err = io.Copy(compressor, os.Stdin)
		err = errors.Join(err, compressor.Close(), out.Flush())
	}
	if err != nil {
		log.Fatal(err)
	}
}
