package channel

// Reclaim is [Mux.Discard] against the reader's will. From now on cause is why
// the Mux has ended, so that the loss cannot pass for a clean close.
func (m *Mux) Reclaim(cause error) {
	m.Close(cause)
	m.err = cause
	m.Discard()
}
