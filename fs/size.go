package fs

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
)

var sizePattern = regexp.MustCompile(`^(\d+(?:\.\d+)?)([KMGTP]?)(?:I?B)?$`)

// ParseSize reads a number, with suffixes that are powers of 1024.
func ParseSize(s string) (int64, error) {
	if match := sizePattern.FindStringSubmatch(strings.ToUpper(s)); match != nil {
		n, err := strconv.ParseFloat(match[1], 64)
		if match[2] != "" {
			n = math.Ldexp(n, 10*(1+strings.Index("KMGTP", match[2])))
		}
		if err == nil && (n >= 1 || n == 0) && n < 1<<62 {
			return int64(n), nil
		}
	}
	return 0, fmt.Errorf("%.40q is no size up to 4095P: write one like 512M or 20G", s)
}
