package reliability

import (
	"math"
	"time"
)

// Never is the deadline of a timer that is not set.
const Never = time.Duration(math.MaxInt64)

// timerSlack is how late a timer or a goroutine commonly runs.
const timerSlack = time.Millisecond

// toInt saturates n, so that a count of bytes fits an int of any width.
func toInt(n int64) int {
	return int(max(min(n, math.MaxInt), math.MinInt))
}

// bytesIn returns what a rate in bytes a second carries in d.
func bytesIn(d time.Duration, rate float64) int64 {
	return int64(float64(d) * rate / float64(time.Second))
}

func positiveOr(v, fallback int) int {
	if v > 0 {
		return v
	}
	return fallback
}
