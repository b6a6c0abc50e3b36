package testnet

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"sync"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
)

// anyLoopbackPort lets the system choose the port, so parallel tests cannot clash.
const anyLoopbackPort = "127.0.0.1:0"

// BtcdOptions configure [StartBtcd]. The zero value serves BIP37 and BIP157.
type BtcdOptions struct {
	NoBloom         bool          // --nopeerbloomfilters
	NoCFilters      bool          // --nocfilters, which also loads blocks faster
	V2Transport     bool          // --v2transport: offer BIP324
	TrickleInterval time.Duration // between transaction announcements; 20 ms if zero
	Args            []string      // further flags
}

// Btcd is a running btcd on regtest. It listens on loopback only, connects to
// nobody, and bans clients that misbehave, which locks out all of loopback.
type Btcd struct {
	addr, rpcAddr string
	password      string
	rpc           http.Client
	dir           string
	process       *os.Process
	exited        chan struct{}
	log           processLog

	syncMu sync.Mutex
	fed    map[*Chain]int          // how many of a chain's blocks it has
	sent   map[chainhash.Hash]bool // transactions that Sync has offered it
}

// StartBtcd starts btcd with an empty chain and waits until it listens. The
// context bounds only the start.
//
// It runs the version in spvnode's go.mod where the source is at hand, else a
// btcd on PATH, else one that it builds with `go install` into the user's
// cache. The first build takes about a minute.
func StartBtcd(ctx context.Context, options BtcdOptions) (*Btcd, error) {
	binary, err := findBtcd(ctx)
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "spvnode-btcd-")
	if err != nil {
		return nil, fmt.Errorf("start btcd: %w", err)
	}
	b := &Btcd{
		password: rand.Text(),
		rpc:      http.Client{Transport: &http.Transport{DisableKeepAlives: true}},
		dir:      dir,
		exited:   make(chan struct{}),
		log:      processLog{grew: make(chan struct{}, 1)},
		fed:      map[*Chain]int{},
		sent:     map[chainhash.Hash]bool{},
	}
	if err = b.start(binary, options); err == nil {
		err = b.awaitListeners(ctx)
	}
	if err != nil {
		_ = b.Close()
		return nil, fmt.Errorf("start %s: %w", binary, err)
	}
	return b, nil
}

func (b *Btcd) start(binary string, options BtcdOptions) error {
	// In a file, the password stays out of the process list.
	config := filepath.Join(b.dir, "btcd.conf")
	if err := os.WriteFile(config, []byte("rpcuser="+rpcUser+"\nrpcpass="+b.password+"\n"), 0o600); err != nil {
		return err
	}
	args := []string{
		"--regtest", "--nodnsseed", "--notls",
		"--configfile=" + config, "--datadir=" + b.dir, "--logdir=" + b.dir,
		"--listen=" + anyLoopbackPort, "--rpclisten=" + anyLoopbackPort, "--rpcmaxclients=1000",
		"--trickleinterval=" + cmp.Or(options.TrickleInterval, defaultTrickle).String(),
	}
	for flag, on := range map[string]bool{
		"--nopeerbloomfilters": options.NoBloom, "--nocfilters": options.NoCFilters, "--v2transport": options.V2Transport,
	} {
		if on {
			args = append(args, flag)
		}
	}
	cmd := exec.Command(binary, append(args, options.Args...)...)
	// Unless GOGC is set, btcd collects garbage ten times as often as Go would.
	cmd.Env = append([]string{"GOGC=200"}, os.Environ()...)
	// btcd moves and deletes old folders in the home that these name.
	cmd.Env = append(cmd.Env, "HOME="+b.dir, "APPDATA="+b.dir, "LOCALAPPDATA="+b.dir)
	cmd.Stdout, cmd.Stderr = &b.log, &b.log
	dieWithParent(cmd)

	started := make(chan error)
	go func() {
		runtime.LockOSThread() // the child lives only as long as this thread
		defer runtime.UnlockOSThread()
		defer close(b.exited)
		err := cmd.Start()
		b.process = cmd.Process
		started <- err
		if err == nil {
			_ = cmd.Wait() // Close kills it, and any other end shows in the log
		}
	}()
	return <-started
}

var (
	listensForPeers = regexp.MustCompile(`CMGR: Server listening on (\S+)\s`)
	listensForRPC   = regexp.MustCompile(`RPC server listening on (\S+)\s`)
)

// awaitListeners reads from the log which ports btcd was given.
func (b *Btcd) awaitListeners(ctx context.Context) error {
	timeout := time.NewTimer(time.Minute)
	defer timeout.Stop()
	for {
		select {
		case <-b.log.grew:
		case <-b.exited:
			return fmt.Errorf("it stopped, saying:\n%s", b.Log())
		case <-timeout.C:
			return fmt.Errorf("it is not listening after a minute, and says:\n%s", b.Log())
		case <-ctx.Done():
			return ctx.Err()
		}
		log := b.Log()
		peers, rpc := listensForPeers.FindStringSubmatch(log), listensForRPC.FindStringSubmatch(log)
		if peers != nil && rpc != nil {
			b.addr, b.rpcAddr = peers[1], rpc[1]
			return nil
		}
	}
}

// Addr returns the host and port that clients connect to.
func (b *Btcd) Addr() string { return b.addr }

// Log returns the end of btcd's output, where it names peers that misbehave.
func (b *Btcd) Log() string { return b.log.String() }

// Close stops btcd and deletes its files. On Linux btcd also stops when the
// program that started it is killed.
func (b *Btcd) Close() error {
	if b.process != nil {
		_ = b.process.Kill() // fails only if it has already ended
		<-b.exited
	}
	return os.RemoveAll(b.dir)
}

// processLog keeps the end of a process's output.
type processLog struct {
	grew chan struct{}

	mu   sync.Mutex
	tail []byte
}

func (l *processLog) Write(p []byte) (int, error) {
	const keep = 64 << 10
	l.mu.Lock()
	defer l.mu.Unlock()
	l.tail = append(l.tail, p...)
	l.tail = l.tail[max(len(l.tail)-keep, 0):]
	wake(l.grew)
	return len(p), nil
}

func (l *processLog) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return string(l.tail)
}

// wake signals on a channel of capacity one without waiting.
func wake(signal chan<- struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}
