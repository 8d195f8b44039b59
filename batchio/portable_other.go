//go:build !unix

package batchio

// tryWrite takes nothing, since package net offers no write here that cannot wait.
func (*portable) tryWrite([]Message) (int, error) { return 0, nil }
