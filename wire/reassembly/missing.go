package reassembly

// Missing estimates how many bytes the partial frames still lack, taking each
// missing fragment to be as large as the smallest so far (§9.1).
func (r *Reassembler) Missing() int64 {
	var missing int64
	for p := r.newest; p != nil; p = p.older {
		missing += int64(p.count-p.have) * int64(p.smallest)
	}
	return missing
}
