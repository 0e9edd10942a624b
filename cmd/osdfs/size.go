package main

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
)

var sizePattern = regexp.MustCompile(`^(\d+(?:\.\d+)?)([KMGTP]?)(?:I?B)?$`)

// parseSize reads a number of bytes, with suffixes that are powers of 1024.
func parseSize(s string) (int64, error) {
	if match := sizePattern.FindStringSubmatch(strings.ToUpper(s)); match != nil {
		n, err := strconv.ParseFloat(match[1], 64)
		if match[2] != "" {
			n = math.Ldexp(n, 10*(1+strings.Index("KMGTP", match[2])))
		}
		if err == nil && n >= 1 && n < 1<<62 {
			return int64(n), nil
		}
	}
	return 0, misuse{fmt.Errorf("%q is no size from 1 to 4095P: write one like 512M or 20G", s)}
}
