package reliability

// maxGaps bounds the memory and time that a peer can cost us by leaving holes.
const maxGaps = 16384

// Receiver tracks which units of one stream have arrived. The caller keeps the
// data, and may deliver whatever lies below Next. The zero value starts at 0.
type Receiver struct {
	// Horizon, if not zero, is how far past Next a unit may lie.
	// Wiresocket v1 uses 64 (§11.3).
	Horizon uint64

	next uint64
	held Ranges
}

// Reset forgets everything but Horizon, and expects first next.
func (r *Receiver) Reset(first uint64) {
	r.next = first
	r.held.Clear()
}

// Next returns the lowest number that has not arrived.
func (r *Receiver) Next() uint64 { return r.next }

// End returns one past the highest number held, or Next if none is held.
func (r *Receiver) End() uint64 {
	if n := len(r.held.all); n > 0 {
		return r.held.all[n-1].End
	}
	return r.next
}

// Has reports whether unit n has arrived, as all below Next have.
func (r *Receiver) Has(n uint64) bool { return n < r.next || r.held.Contains(n) }

// Held returns what has arrived above Next, borrowed as by [Ranges.All].
func (r *Receiver) Held() []Range { return r.held.All() }

// Add records that units have arrived; duplicates and overlaps are welcome.
// It returns false and changes nothing if a unit lies past the horizon, or if
// the range would open a gap when 16,384 are open.
func (r *Receiver) Add(units Range) bool {
	units.Start = max(units.Start, r.next)
	switch {
	case units.Len() == 0:
		return true
	case r.Horizon != 0 && units.End-1-r.next > r.Horizon:
		return false
	case units.Start == r.next:
		r.held.Remove(units)
		r.next = r.held.takeFrom(units.End)
		return true
	case len(r.held.all) >= maxGaps:
		if i, j := r.held.touching(units); i == j {
			return false
		}
	}
	r.held.Add(units)
	return true
}
