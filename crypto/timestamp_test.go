package crypto

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestTimestamp(t *testing.T) {
	for text, instant := range map[string]time.Time{
		"400000000000000000000000": time.Unix(0, 0),
		"40000001000000023b9ac9ff": time.Unix(1<<32+2, 999_999_999),
		"3fffffffffffffff00000001": time.Unix(-1, 1),
	} {
		ts := NewTimestamp(instant)
		assert.Equal(t, unhex(t, text), ts[:])
		assert.Equal(t, instant, ts.Time())
	}
}

func TestWildNanosecondsDoNotCarry(t *testing.T) {
	ts := Timestamp(unhex(t, "4000000000000005ffffffff"))
	assert.Equal(t, uint32(0xffffffff), ts.Nanoseconds())
	assert.Equal(t, int64(5), ts.Time().Unix())
}
