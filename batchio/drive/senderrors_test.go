package drive

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestSendErrorsExplainAFailureWhileTheyLast(t *testing.T) {
	timeout, refused := errors.New("timeout"), errors.New("refused")
	var e SendErrors
	assert.Same(t, timeout, e.Explain(timeout, true))

	e.Note(refused, true)
	explained := e.Explain(timeout, false)
	assert.ErrorIs(t, explained, timeout)
	assert.ErrorIs(t, explained, refused)
	assert.Same(t, explained, e.Explain(explained, false), "it is named once")

	e.Note(nil, false)
	assert.ErrorIs(t, e.Explain(timeout, true), refused, "only a keepalive has left")
	assert.Same(t, timeout, e.Explain(timeout, false))

	e.Note(nil, true)
	assert.Same(t, timeout, e.Explain(timeout, true))
}
