// Command gunzip undoes gzip.
package main

import (
	"bufio"
	"compress/gzip"
	"io"
	"log"
	"os"
)

func main() {
	log.SetFlags(0)
	decompressor, err := gzip.NewReader(bufio.NewReaderSize(os.Stdin, 1<<16))
	if err == nil {
		_, err = io.Copy(os.Stdout, decompressor)
	}
	if err != nil {
		log.Fatal(err)
	}
}
