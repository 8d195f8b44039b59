package main

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheCopyIsExactOnAnyCable(t *testing.T) {
	for _, k := range []struct{ size, damageEvery int }{{0, 2000}, {50_000, math.MaxInt}, {50_000, 2000}, {20_000, 500}} {
		t.Run(fmt.Sprint(k), func(t *testing.T) {
			in := make([]byte, k.size)
			_, _ = rand.NewChaCha8([32]byte{}).Read(in)
			var out bytes.Buffer
			r, err := run(bytes.NewReader(in), &out, flipBits(k.damageEvery, 1))
			require.NoError(t, err)
			require.True(t, bytes.Equal(in, out.Bytes()))
			t.Logf("%+v", r)

			// A byte takes two digits on the cable. The bound leaves as much again twice over for repair.
			assert.Less(t, r.took, time.Duration(6*k.size)*byteTime+time.Second)
			if k.size > 0 {
				damaged := k.damageEvery != math.MaxInt
				assert.Equal(t, damaged, r.resent > 0)
				assert.Equal(t, damaged, r.missed > 1) // the last reading may still be on the cable
			}
		})
	}
}
