package extent

import "slices"

// noteWrite follows a write that has grown an extent from some size. The caller holds p.mu.
func (p *Pool) noteWrite(e *Extent, before int64) {
	if before <= maxInline && e.size > maxInline {
		p.behind[e.writer] = append(p.behind[e.writer], e)
	}
}

// forgetWrite undoes it. The caller holds p.mu.
func (p *Pool) forgetWrite(e *Extent) {
	extents := p.behind[e.writer]
	if i := slices.Index(extents, e); len(extents) == 1 && i == 0 {
		delete(p.behind, e.writer)
	} else if i >= 0 {
		p.behind[e.writer] = slices.Delete(extents, i, i+1)
	}
}

// CatchUp makes a flow that has buffered too much wait for its own writes, before it takes any
// lock. Otherwise it would be others who wait for them, in a commit.
func (p *Pool) CatchUp() {
	for most := p.Gate.WriteBack(p.flow); most < maxBuffered; {
		p.mu.Lock()
		var oldest *Extent
		bytes := int64(0)
		for _, e := range p.behind[p.flow] {
			if bytes += e.size; bytes > most {
				oldest = p.behind[p.flow][0]
				oldest.sealed = true
				p.forgetWrite(oldest)
				break
			}
		}
		if p.mu.Unlock(); oldest == nil {
			return
		}
		_ = p.flush(oldest) // if this fails the commit tries again, and reports it
	}
}
