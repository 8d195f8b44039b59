package files

import (
	"crypto/sha256"
	"io"
)

// blockSize is how many bytes of a file one hash covers. The last block may be shorter.
const blockSize = 1 << 20

type blockHash [sha256.Size]byte

// hashBlock returns the hash of the next n bytes of r.
func hashBlock(r io.Reader, n int64, buf []byte) (blockHash, error) {
	h := sha256.New()
	read, err := io.CopyBuffer(h, io.LimitReader(r, n), buf)
	if err == nil && read < n {
		err = io.ErrUnexpectedEOF
	}
	return blockHash(h.Sum(nil)), err
}

// A request asks the sender for the hashes of the first bytes of a file.
type request struct {
	index  int // in the manifest
	length int64
}

func encodeRequests(out encoder, requests []request) {
	out.number(int64(len(requests)))
	for _, r := range requests {
		out.number(int64(r.index))
		out.number(r.length)
	}
}

func decodeRequests(in *decoder, entries []entry) ([]request, error) {
	var requests []request
	previous := -1
	for range in.number("the count of requests", int64(len(entries))) {
		index := int(in.number("an index", int64(len(entries)-1)))
		length := in.number("a length to hash", entries[index].size)
		if in.err != nil {
			break
		}
		if index <= previous || entries[index].folder {
			return nil, errMalformed
		}
		previous = index
		requests = append(requests, request{index, length})
	}
	return requests, in.err
}

// encodeAnswers tells the sender where each requested file starts. Zero stands for an identical file.
func encodeAnswers(out encoder, requests []request, starts []int64) {
	for _, r := range requests {
		out.number(starts[r.index] + 1)
	}
}

// decodeAnswers returns where each of n entries starts.
func decodeAnswers(in *decoder, requests []request, n int) ([]int64, error) {
	starts := make([]int64, n)
	for _, r := range requests {
		starts[r.index] = in.number("an answer", r.length+1) - 1
	}
	return starts, in.err
}
