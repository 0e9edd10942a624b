// Package integration tests the built program on real mounts, with real tools.
//
// The daemon always runs as a child process, every command has a time-out, and
// every test ends by unmounting and checking the store's structure.
//
// OSDFS_TEST_DATA names a directory of real tables; without it the tests on them
// skip. Without FUSE all tests on mounts skip, unless CI is set: then they fail.
package integration
