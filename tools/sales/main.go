// Command sales prints the made-up table of the demonstration.
package main

import (
	"bufio"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"time"
)

const rows = 500_000

func main() {
	rng := rand.New(rand.NewPCG(1, 1))
	pick := func(choices ...string) string { return choices[rng.IntN(len(choices))] }
	out := bufio.NewWriter(os.Stdout)
	fmt.Fprintln(out, "id,region,day,amount,product,reference")
	for id := range rows {
		fmt.Fprintf(out, "%d,%s,%s,%d.%02d,\"%s, %s\",%016x\n", id+1, pick("north", "south", "east", "west"),
			time.Date(2025, 1, 1+id*365/rows, 0, 0, 0, 0, time.UTC).Format(time.DateOnly), rng.IntN(500), rng.IntN(100),
			pick("lamp", "desk", "chair", "shelf", "rug"), pick("small", "medium", "large"), rng.Uint64())
	}
	if err := out.Flush(); err != nil {
		log.Fatal(err)
	}
}
