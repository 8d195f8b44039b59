// Package files moves files and folders over a reliable stream of bytes, and resumes a transfer that was interrupted.
//
// The two ends take turns: the manifest, the receiver's requests for hashes, the hashes, the receiver's
// answers, and the data. docs/transfer.md specifies each. Failures are reported to the peer by the caller.
package files

import (
	"sync/atomic"

	"github.com/wiresocket-go/stack/cmd/wiresocket/internal/disk"
)

// Protocol names this version of the format, when the two ends agree on it.
const Protocol = "files/1"

// Counts describes a transfer that has succeeded. Both ends arrive at the same values.
type Counts struct {
	Files        int   `json:"files"` // includes the identical ones
	Folders      int   `json:"folders"`
	Identical    int   `json:"identical_files"`
	ResumedBytes int64 `json:"resumed_bytes"` // kept from an interrupted transfer
}

// Progress receives how many bytes of contents have been moved, and how many are to be moved in all.
type Progress struct{ Moved, Total *atomic.Int64 }

// identical stands in place of a file's starting offset if the receiver has that file already.
const identical = -1

// count returns the counts of a transfer whose files start at these offsets, and how many bytes it moves.
func count(entries []entry, starts []int64) (c Counts, bytes int64) {
	for i, e := range entries {
		if e.folder {
			c.Folders++
			continue
		}
		c.Files++
		if starts[i] == identical {
			c.Identical++
			continue
		}
		c.ResumedBytes += starts[i]
		bytes += e.size - starts[i]
	}
	return c, bytes
}

func readError(path string, err error) error  { return disk.Error("read", shorten(path), err) }
func writeError(path string, err error) error { return disk.Error("write", shorten(path), err) }

// shorten leaves out the middle of a long path, so that the cause of a failure fits in the report to the peer.
func shorten(path string) string {
	const kept = 100
	if len(path) <= 2*kept {
		return path
	}
	return path[:kept] + "..." + path[len(path)-kept:]
}
