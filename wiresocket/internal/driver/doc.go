// Package driver runs the cores of package core on sockets and the clock, by means of
// package drive. It decides which goroutine sends, and which blocked call is woken.
// Package wiresocket wraps it in the public API, and is never imported from here.
package driver
