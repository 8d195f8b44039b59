package reliability

// EnableECN has the Engine set [SendOptions.Marked] on ack-eliciting packets, for as long as
// the path and the peer pass validation (RFC 9000 section 13.4). It begins once four full packets
// are in flight. Call it after Init, if the peer has agreed to report its counts.
func (e *Engine) EnableECN() { e.path.useECN = true }

// ReportECN takes the counts that the peer sent with an ACK. Call it just before [Engine.Ack].
func (e *Engine) ReportECN(counts ECNCounts) {
	if v := e.path.ecn; v != nil {
		v.next = counts
		v.hasNext = true
	}
}

// markNext reports whether the next ack-eliciting packet is to be marked.
func (p *Path) markNext() bool {
	busy := p.InFlight() >= ecnFlight*p.packetSize
	if p.ecn == nil && busy && p.useECN {
		p.ecn = new(ecnValidator)
	}
	return p.ecn != nil && p.ecn.mark(busy)
}

// notifyECN passes on the changes of the path that bear on validation.
func (p *Path) notifyECN(kind PathEventKind) {
	switch {
	case p.ecn == nil:
	case kind == PathTimeout || kind == PathOutage:
		p.ecn.timedOut()
	case kind == PathMigrated:
		p.ecn.migrated()
	}
}

// ecnStats returns whether ECN is in use, and the marks of congestion that were believed.
func (p *Path) ecnStats() (inUse bool, congested uint64) {
	if p.ecn == nil {
		return false, 0
	}
	return p.ecn.proven, p.ecn.congested
}
