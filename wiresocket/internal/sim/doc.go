// Package sim tests real client and server cores on a simulated network, on one
// goroutine and in virtual time, so that a seed repeats a run exactly. It holds
// tests only, and since they share no memory, the race detector leaves them out.
//
//	go test ./wiresocket/internal/sim -run Seeds -seeds 10000
//	go test ./wiresocket/internal/sim -run Seeds -seed 42 -v
//
// With -traces and the absolute path of a folder, it writes a file for each seed. A line
// gives one datagram's time, direction, size, type and packet number, so that diff
// shows where two versions of the code first behave differently.
package sim
