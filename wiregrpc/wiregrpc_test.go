package wiregrpc_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	testpb "google.golang.org/grpc/interop/grpc_testing"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiregrpc"
	"github.com/wiresocket-go/stack/wiresocket"
)

const deadline = 300 * time.Millisecond

// A service echoes, after calling its hook.
type service struct {
	testpb.UnimplementedTestServiceServer
	hook func(context.Context)
}

func (s *service) UnaryCall(ctx context.Context, r *testpb.SimpleRequest) (*testpb.SimpleResponse, error) {
	if s.hook != nil {
		s.hook(ctx)
	}
	return &testpb.SimpleResponse{Payload: r.GetPayload()}, nil
}

func (s *service) FullDuplexCall(stream testpb.TestService_FullDuplexCallServer) error {
	for {
		r, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			err = stream.Send(&testpb.StreamingOutputCallResponse{Payload: r.GetPayload()})
		}
		if err != nil {
			return err
		}
	}
}

// A scene is a gRPC client and server on a simulated network, in virtual time.
type scene struct {
	service
	client               testpb.TestServiceClient
	server               *grpc.Server
	path                 *simnet.Path
	clientKey, serverKey wiresocket.PublicKey
}

func inScene(t *testing.T, f func(*testing.T, *scene)) {
	synctest.Test(t, func(t *testing.T) {
		a, b, path := simnet.New(1).Pair(simnet.Link{Delay: 5 * time.Millisecond})
		clientEnd, serverEnd := wiresocket.NewEndpoint(a), wiresocket.NewEndpoint(b)
		ln, err := serverEnd.Listen(wiresocket.ServerConfig{})
		require.NoError(t, err)
		key, err := wiresocket.GenerateKey()
		require.NoError(t, err)
		dialer := &wiresocket.StreamDialer{URL: ln.URL(), Config: wiresocket.DialConfig{Key: key}, Endpoint: clientEnd}
		client, err := wiregrpc.NewClient(dialer)
		require.NoError(t, err)

		s := &scene{client: testpb.NewTestServiceClient(client), path: path, clientKey: key.Public(), serverKey: ln.PublicKey()}
		s.server = grpc.NewServer(grpc.Creds(wiregrpc.Credentials()))
		testpb.RegisterTestServiceServer(s.server, &s.service)
		served := make(chan error, 1)
		go func() { served <- s.server.Serve(ln.AllStreams()) }()
		t.Cleanup(func() {
			assert.NoError(t, client.Close())
			s.server.Stop()
			assert.NoError(t, <-served)
			_ = dialer.Close() // on a dead path it reports what was not delivered
			assert.NoError(t, errors.Join(clientEnd.Close(), serverEnd.Close()))
		})
		require.NoError(t, s.call(t.Context(), 1))
		f(t, s)
	})
}

func payload(size int) *testpb.Payload {
	body := make([]byte, size)
	for i := range body {
		body[i] = byte((i + size) % 251)
	}
	return &testpb.Payload{Body: body}
}

// call makes a unary call, and checks its echo.
func (s *scene) call(ctx context.Context, size int, options ...grpc.CallOption) error {
	sent := payload(size)
	reply, err := s.client.UnaryCall(ctx, &testpb.SimpleRequest{Payload: sent}, options...)
	if err == nil && !bytes.Equal(sent.GetBody(), reply.GetPayload().GetBody()) {
		return errors.New("the echo differs")
	}
	return err
}

func (s *scene) meetsDeadline(t *testing.T, size int) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), deadline)
	defer cancel()
	start := time.Now()
	assert.Equal(t, codes.DeadlineExceeded, status.Code(s.call(ctx, size)))
	assert.Equal(t, deadline, time.Since(start))
}

func TestUnaryCallsOnALossyPath(t *testing.T) {
	inScene(t, func(t *testing.T, s *scene) {
		s.path.Set(simnet.Link{Delay: 5 * time.Millisecond, Loss: .05})
		for _, size := range []int{0, 1000, 2 << 20} {
			assert.NoError(t, s.call(t.Context(), size))
		}
	})
}

func TestAStreamingCallRunsBothWaysAndEnds(t *testing.T) {
	inScene(t, func(t *testing.T, s *scene) {
		stream, err := s.client.FullDuplexCall(t.Context())
		require.NoError(t, err)
		for size := 1; size < 1<<20; size *= 3 {
			require.NoError(t, stream.Send(&testpb.StreamingOutputCallRequest{Payload: payload(size)}))
			reply, err := stream.Recv()
			require.NoError(t, err)
			require.True(t, bytes.Equal(payload(size).GetBody(), reply.GetPayload().GetBody()))
		}
		require.NoError(t, stream.CloseSend())
		_, err = stream.Recv()
		assert.ErrorIs(t, err, io.EOF)
	})
}

func TestEachEndSeesTheOthersKey(t *testing.T) {
	inScene(t, func(t *testing.T, s *scene) {
		keys := make(chan wiresocket.PublicKey, 1)
		s.hook = func(ctx context.Context) {
			key, ok := wiregrpc.PeerKey(ctx)
			assert.True(t, ok)
			keys <- key
		}
		var server peer.Peer
		require.NoError(t, s.call(t.Context(), 1, grpc.Peer(&server)))
		assert.Equal(t, s.clientKey, <-keys)
		info := server.AuthInfo.(wiregrpc.AuthInfo)
		assert.Equal(t, s.serverKey, info.Key)
		assert.Equal(t, "wiresocket", info.AuthType())
		assert.Equal(t, credentials.PrivacyAndIntegrity, info.SecurityLevel)
	})
}

func TestADeadlineEndsACallToAStuckHandler(t *testing.T) {
	inScene(t, func(t *testing.T, s *scene) {
		s.hook = func(context.Context) { <-t.Context().Done() }
		s.meetsDeadline(t, 1)
	})
}

func TestAPausedReaderDelaysNoOtherCallAndLosesNothing(t *testing.T) {
	inScene(t, func(t *testing.T, s *scene) {
		const messages, size = 64, 64 << 10
		stream, err := s.client.FullDuplexCall(t.Context())
		require.NoError(t, err)
		go func() {
			for range messages {
				assert.NoError(t, stream.Send(&testpb.StreamingOutputCallRequest{Payload: payload(size)}))
			}
			assert.NoError(t, stream.CloseSend())
		}()
		time.Sleep(5 * time.Minute)
		ctx, cancel := context.WithTimeout(t.Context(), deadline)
		defer cancel()
		require.NoError(t, s.call(ctx, 1))
		for range messages {
			reply, err := stream.Recv()
			require.NoError(t, err)
			require.True(t, bytes.Equal(payload(size).GetBody(), reply.GetPayload().GetBody()))
		}
		_, err = stream.Recv()
		assert.ErrorIs(t, err, io.EOF)
	})
}

func TestCancellationReachesTheHandler(t *testing.T) {
	inScene(t, func(t *testing.T, s *scene) {
		ctx, cancel := context.WithCancel(t.Context())
		cancelled := make(chan error)
		s.hook = func(ctx context.Context) {
			cancel()
			<-ctx.Done()
			cancelled <- ctx.Err()
		}
		start := time.Now()
		assert.Equal(t, codes.Canceled, status.Code(s.call(ctx, 1)))
		assert.ErrorIs(t, <-cancelled, context.Canceled)
		assert.Less(t, time.Since(start), deadline)
	})
}

func TestCallsMeetTheirDeadlinesOnADeadPathAndWorkAfterIt(t *testing.T) {
	inScene(t, func(t *testing.T, s *scene) {
		s.path.SetOutage(true)
		s.meetsDeadline(t, 1)
		s.meetsDeadline(t, 3<<20)
		for _, outage := range []time.Duration{10 * time.Second, 10 * time.Minute} { // the second ends the connection
			s.path.SetOutage(true)
			time.Sleep(outage)
			s.path.SetOutage(false)
			assert.NoError(t, s.call(t.Context(), 1, grpc.WaitForReady(true)), outage)
		}
	})
}

func TestGracefulStopFinishesTheCallUnderWay(t *testing.T) {
	inScene(t, func(t *testing.T, s *scene) {
		stopped := make(chan struct{})
		s.hook = func(context.Context) {
			go func() {
				s.server.GracefulStop()
				close(stopped)
			}()
			select {
			case <-stopped:
				t.Error("GracefulStop did not wait for the handler")
			case <-time.After(time.Minute):
			}
			ctx, cancel := context.WithTimeout(t.Context(), deadline)
			defer cancel()
			assert.Equal(t, codes.Unavailable, status.Code(s.call(ctx, 1)), "a new call is refused")
		}
		require.NoError(t, s.call(t.Context(), 1<<20))
		start := time.Now()
		<-stopped
		assert.Less(t, time.Since(start), deadline)
	})
}

func TestStoppingDoesNotWaitForAVanishedClient(t *testing.T) {
	for name, c := range map[string]struct {
		stop  func(*grpc.Server)
		limit time.Duration
	}{
		"Stop": {(*grpc.Server).Stop, 0},
		// gRPC itself waits 5 s for the answer to its GOAWAY, and 1 s for the client to close.
		"GracefulStop": {(*grpc.Server).GracefulStop, 6 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			inScene(t, func(t *testing.T, s *scene) {
				s.path.SetOutage(true)
				start := time.Now()
				c.stop(s.server)
				assert.LessOrEqual(t, time.Since(start), c.limit)
			})
		})
	}
}

func TestEitherEndRefusesAConnectionThatIsNoStream(t *testing.T) {
	plain, ours := insecure.NewCredentials(), wiregrpc.Credentials()
	for name, c := range map[string]struct {
		client, server credentials.TransportCredentials
		want           codes.Code
	}{
		"neither": {plain, plain, codes.OK},
		"client":  {ours, plain, codes.Unavailable},
		"server":  {plain, ours, codes.Unavailable},
		"both":    {ours.Clone(), ours, codes.Unavailable},
	} {
		t.Run(name, func(t *testing.T) {
			ln, err := net.Listen("tcp", "127.0.0.1:0")
			require.NoError(t, err)
			server := grpc.NewServer(grpc.Creds(c.server))
			defer server.Stop()
			testpb.RegisterTestServiceServer(server, &service{hook: func(ctx context.Context) {
				_, ok := wiregrpc.PeerKey(ctx)
				assert.False(t, ok)
				assert.Equal(t, codes.OK, c.want, "the handler ran")
			}})
			go func() { _ = server.Serve(ln) }() // Stop may come first
			client, err := grpc.NewClient(ln.Addr().String(), grpc.WithTransportCredentials(c.client))
			require.NoError(t, err)
			_, err = testpb.NewTestServiceClient(client).UnaryCall(t.Context(), &testpb.SimpleRequest{})
			assert.Equal(t, c.want, status.Code(err))
			assert.NoError(t, client.Close())
		})
	}
}

func TestAContextWithoutACallHasNoKey(t *testing.T) {
	_, ok := wiregrpc.PeerKey(t.Context())
	assert.False(t, ok)
}

func TestNewClientChecksItsURL(t *testing.T) {
	_, err := wiregrpc.NewClient(&wiresocket.StreamDialer{URL: "no URL"})
	assert.Error(t, err)
}
