package wiresocket

// Listed returns how many connections l keeps for [Listener.Conns], ended or not.
func (l *Listener) Listed() int {
	l.accepted.mu.Lock()
	defer l.accepted.mu.Unlock()
	return len(l.accepted.conns)
}
