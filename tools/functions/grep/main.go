// Command grep prints the lines that match a regular expression. To find none is no failure.
package main

import (
	"bufio"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"regexp"
)

func main() {
	ignoresCase := flag.Bool("i", false, "ignore case")
	inverts := flag.Bool("v", false, "print the lines that do not match")
	counts := flag.Bool("c", false, "print only how many")
	names := flag.Bool("H", false, "start each line with the program's name, which with members=each is the member's path")
	flag.Parse()
	log.SetFlags(0)
	if flag.NArg() != 1 {
		log.Fatal("give one pattern")
	}
	pattern, err := regexp.Compile(map[bool]string{true: "(?i)"}[*ignoresCase] + flag.Arg(0))
	if err != nil {
		log.Fatal(err)
	}
	in, out, count := bufio.NewReaderSize(os.Stdin, 1<<16), bufio.NewWriterSize(os.Stdout, 1<<16), 0
	prefix := map[bool]string{true: os.Args[0] + ":"}[*names]
	for err == nil {
		var line []byte
		if line, err = in.ReadBytes('\n'); err == nil {
			line = line[:len(line)-1]
		} else if len(line) == 0 {
			break
		}
		if pattern.Match(line) != *inverts {
			if count++; !*counts {
				fmt.Fprintf(out, "%s%s\n", prefix, line)
			}
		}
	}
	if *counts {
		fmt.Fprintf(out, "%s%d\n", prefix, count)
	}
	if errors.Is(err, io.EOF) {
		err = out.Flush()
	}
	if err != nil {
		log.Fatal(err)
	}
}
