package device

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"
)

func TestAllocatorNeverHandsOutABlockTwice(t *testing.T) {
	const blocks = 500
	rng := rand.New(rand.NewPCG(1, 1))
	a := NewAllocator([]Run{{0, blocks * BlockSize}})
	var taken [blocks]bool
	var held []Run
	for range 20000 {
		if i := rng.IntN(len(held) + 20); i < len(held) {
			for b := held[i].Offset; b < held[i].End(); b += BlockSize {
				taken[b/BlockSize] = false
			}
			a.Release(held[i])
			held = slices.Delete(held, i, i+1)
			continue
		}
		size, free := 1+rng.Int64N(80*BlockSize), a.Free()
		runs, err := a.Allocate(size)
		if errors.Is(err, ErrNoSpace) != (size > free) {
			t.Fatalf("allocating %d of %d free: %v", size, free, err)
		}
		for _, run := range runs {
			for b := run.Offset; b < run.End(); b += BlockSize {
				if taken[b/BlockSize] {
					t.Fatalf("block at %d handed out twice", b)
				}
				taken[b/BlockSize] = true
				size -= BlockSize
			}
		}
		if err == nil && (size > 0 || size <= -BlockSize) {
			t.Fatalf("allocation is off by %d bytes", size)
		}
		held = append(held, runs...)
	}
	for _, run := range held {
		a.Release(run)
	}
	if runs, err := a.Allocate(blocks * BlockSize); err != nil || len(runs) != 1 {
		t.Fatalf("free space did not join up again: %v, %v", runs, err)
	}
}

func TestImageKeepsLabelAndData(t *testing.T) {
	path := filepath.Join(t.TempDir(), "image")
	label, err := Format(FormatOptions{Store: [16]byte{7}, Size: 8 << 20}, Blank{Path: path})
	if err != nil {
		t.Fatal(err)
	}
	d, err := Open(OpenOptions{}, path)
	if err != nil {
		t.Fatal(err)
	}
	if !reflect.DeepEqual(d.Label(), label) || label.Capacity != 8<<20 {
		t.Fatalf("label %v, formatted as %v", d.Label(), label)
	}
	if _, err := Open(OpenOptions{}, path); err == nil {
		t.Error("a device opened twice")
	}
	want, got := Aligned(2*BlockSize), Aligned(2*BlockSize)
	copy(want[BlockSize-3:], "across")
	at := label.Usable().Offset
	if err := errors.Join(d.Write(want, at), d.Sync(), d.Read(got, at), d.Close()); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("data differs: %v", err)
	}
}

func TestFormatRefusesDataAnywhereInAnImage(t *testing.T) {
	path := filepath.Join(t.TempDir(), "image")
	data := append(make([]byte, 9<<20), append([]byte("mine"), make([]byte, 9<<20)...)...)
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Format(FormatOptions{}, Blank{Path: path}); !errors.Is(err, ErrNotEmpty) {
		t.Fatalf("got %v", err)
	}
	if after, _ := os.ReadFile(path); !bytes.Equal(after, data) {
		t.Fatal("the refused image changed")
	}
	if _, err := Format(FormatOptions{Force: true}, Blank{Path: path}); err != nil {
		t.Fatal(err)
	}
}

func TestLabelDamageAndNewerVersions(t *testing.T) {
	block, err := Label{Capacity: MinCapacity}.encode()
	if err != nil {
		t.Fatal(err)
	}
	block[20] ^= 1
	if _, err := decodeLabel(block); err == nil {
		t.Error("a damaged label was accepted")
	}
	block[8]++
	if _, err := decodeLabel(block); !errors.Is(err, ErrNewerFormat) {
		t.Errorf("got %v", err)
	}
}

func TestMendBitFindsEveryBitAndNoPair(t *testing.T) {
	sound := []byte("every bit of these bytes is flipped in its turn")
	for bit := range 8 * len(sound) {
		damaged := bytes.Clone(sound)
		damaged[bit/8] ^= 1 << (bit % 8)
		if !MendBit(damaged, Checksum(sound)) || !bytes.Equal(damaged, sound) {
			t.Fatalf("bit %d was not mended", bit)
		}
		if damaged[bit/8] ^= 0x11; MendBit(damaged, Checksum(sound)) {
			t.Fatalf("two bits of byte %d passed for one", bit/8)
		}
	}
}
