// Package fec is forward error correction for packets of any protocol: a sender adds repair
// symbols to a block of packets, and a receiver rebuilds as many lost packets as it has symbols.
//
//   - An [Encoder] collects a block, and makes its symbols.
//   - A [Decoder] rebuilds the packets that are missing from a block.
//   - A [LossModel] learns a path's loss, and says how many symbols a block should get.
//
// The code is Reed-Solomon over GF(2^8), from github.com/klauspost/reedsolomon. Each packet is taken
// as its length in two bytes, little-endian, then its bytes, then zeros up to the block's longest.
// Byte by byte, symbol i of a block of k is the sum over its packets j of packet j times
// 1/((k+i) xor j), in the field of the polynomial 0x11d. So a symbol does not depend on how many others are made.
//
// The package has no wire format: the caller tells the receiver which packets form a block, and
// each symbol's index. It detects no forgery, starts no goroutine and reads no clock.
package fec
