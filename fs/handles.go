package fs

import "sync"

// handleTable gives open things numbers for the kernel.
type handleTable[T any] struct {
	mu   sync.RWMutex
	open map[uint64]*T
	last uint64
}

func (t *handleTable[T]) add(handle *T) uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.open == nil {
		t.open = map[uint64]*T{}
	}
	t.last++
	t.open[t.last] = handle
	return t.last
}

func (t *handleTable[T]) get(number uint64) *T {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.open[number]
}

func (t *handleTable[T]) remove(number uint64) *T {
	t.mu.Lock()
	defer t.mu.Unlock()
	handle := t.open[number]
	delete(t.open, number)
	return handle
}
