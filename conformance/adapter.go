package conformance

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
)

// ProtocolVersion is the version of the exchange with an adapter, which docs/adapters.md describes.
const ProtocolVersion = 1

// A Question holds inputs of a case, and none of the answers that it asks for. Its JSON is
// the line that an adapter in another process reads.
type Question struct {
	Version int `json:"version"`
	// ID counts the questions of a run, from 1.
	ID    int    `json:"id"`
	Layer string `json:"layer"`
	// Kind need not be that of the case, whose name may tell the answer.
	Kind string `json:"kind"`
	// Op tells the questions of a kind apart. It is empty if the kind has only one.
	Op    string          `json:"op,omitempty"`
	Input json.RawMessage `json:"input"`
}

// An Adapter puts a question to the implementation under test, and returns its output, a JSON
// object. An error that is [errors.ErrUnsupported] leaves the case unchecked, and any other
// fails it. An Adapter is asked one question at a time.
type Adapter func(ctx context.Context, q Question) (json.RawMessage, error)

// ErrBadReply means that a line is no reply to the question. What the adapter prints next
// cannot be trusted, so it should be restarted.
var ErrBadReply = errors.New("bad reply")

// ParseReply turns the line with which a process replied to q into the results of an [Adapter].
func (q Question) ParseReply(line []byte) (json.RawMessage, error) {
	var reply struct {
		Version     *int            `json:"version"`
		ID          json.Number     `json:"id"`
		Input       json.RawMessage `json:"input"`
		Output      json.RawMessage `json:"output"`
		Unsupported bool            `json:"unsupported"`
		Error       string          `json:"error"`
	}
	bad := func(problem string) error { return fmt.Errorf("%w: %s: %s", ErrBadReply, problem, quote(string(line))) }
	line = bytes.TrimSpace(bytes.TrimPrefix(line, []byte("\ufeff")))
	if !bytes.HasPrefix(line, []byte("{")) || !json.Valid(line) {
		return nil, bad("it is not one JSON object")
	}
	if err := json.Unmarshal(line, &reply); err != nil {
		return nil, bad("a field has the wrong type")
	}
	hasOutput := reply.Output != nil && string(reply.Output) != "null"
	outcomes := 0
	for _, present := range []bool{hasOutput, reply.Unsupported, reply.Error != ""} {
		if present {
			outcomes++
		}
	}
	switch {
	case outcomes == 0 && reply.Input != nil:
		return nil, bad("it echoes the question")
	case reply.Version != nil && *reply.Version != q.Version:
		return nil, bad(fmt.Sprintf("want version %d", q.Version))
	case reply.ID.String() != fmt.Sprint(q.ID):
		return nil, bad(fmt.Sprintf("want id %d", q.ID))
	case outcomes != 1:
		return nil, bad("want one of output, unsupported and error")
	case reply.Unsupported:
		return nil, errors.ErrUnsupported
	case reply.Error != "":
		return nil, fmt.Errorf("the adapter reports an error: %s", quote(reply.Error))
	case reply.Output[0] != '{':
		return nil, bad("output is not an object")
	}
	return reply.Output, nil
}

// quote makes an adapter's text short and printable.
func quote(text string) string {
	const most = 200
	if len(text) > most {
		return fmt.Sprintf("%q...", text[:most])
	}
	return fmt.Sprintf("%q", text)
}

// An examiner grades cases by asking an adapter.
type examiner struct {
	adapter Adapter
	asked   int
}

// examine asks a case's questions until one fails, because a later one may hold its answer.
// If none fails and the adapter lacks one, the error is [errors.ErrUnsupported].
func (e *examiner) examine(ctx context.Context, layer, kind string, fields object) error {
	exchanges, err := exchangesOf(layer, kind, fields)
	if err != nil {
		return fmt.Errorf("the case is malformed: %w", err)
	}
	var lacking error
	for _, x := range exchanges {
		err := e.ask(ctx, layer, x)
		switch {
		case errors.Is(err, errors.ErrUnsupported):
			lacking = err
		case err != nil && x.op != "":
			return fmt.Errorf("%s %s: %w", x.kind, x.op, err)
		case err != nil:
			return err
		}
	}
	return lacking
}

func (e *examiner) ask(ctx context.Context, layer string, x exchange) error {
	input, err := json.Marshal(x.input)
	if err != nil {
		return err
	}
	e.asked++
	text, err := e.adapter(ctx, Question{Version: ProtocolVersion, ID: e.asked, Layer: layer, Kind: x.kind, Op: x.op, Input: input})
	if err != nil {
		return err
	}
	output, err := parseJSON(text)
	if err != nil {
		return fmt.Errorf("the output is not a JSON object: %s", quote(string(text)))
	}
	if err := sameOutput(map[string]any(output), x.want); err != nil {
		return wrongAnswer{err}
	}
	return nil
}

// A wrongAnswer is the only failure that advice excuses: a crash or a hang is never a choice.
type wrongAnswer struct{ error }
