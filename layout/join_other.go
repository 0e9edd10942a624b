//go:build !amd64 || purego

package layout

var joinRegular = joinPortably
