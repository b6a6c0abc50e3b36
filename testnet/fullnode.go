package testnet

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
)

// fullNode is what [Btcd] and [Bitcoind] share: a process with a scratch folder
// and an RPC port.
type fullNode struct {
	name          string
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

func (n *fullNode) prepare(name string) (err error) {
	n.dir, err = os.MkdirTemp("", "spvnode-"+name+"-")
	if err != nil {
		return fmt.Errorf("start %s: %w", name, err)
	}
	n.name = name
	n.password = rand.Text()
	n.rpc.Transport = &http.Transport{DisableKeepAlives: true}
	n.exited = make(chan struct{})
	n.log.grew = make(chan struct{}, 1)
	n.fed = map[*Chain]int{}
	n.sent = map[chainhash.Hash]bool{}
	return nil
}

func (n *fullNode) launch(cmd *exec.Cmd) error {
	cmd.Stdout = &n.log
	cmd.Stderr = &n.log
	dieWithParent(cmd)
	started := make(chan error)
	go func() {
		runtime.LockOSThread() // the child lives only as long as this thread
		defer runtime.UnlockOSThread()
		defer close(n.exited)
		err := cmd.Start()
		n.process = cmd.Process
		started <- err
		if err == nil {
			_ = cmd.Wait() // Close kills it, and any other end shows in the log
		}
	}()
	return <-started
}

// awaitLog waits until the log shows that the node is listening.
func (n *fullNode) awaitLog(ctx context.Context, listening func(log string) bool) error {
	timeout := time.NewTimer(time.Minute)
	defer timeout.Stop()
	for {
		select {
		case <-n.log.grew:
		case <-n.exited:
			return fmt.Errorf("it stopped, saying:\n%s", n.Log())
		case <-timeout.C:
			return fmt.Errorf("it is not listening after a minute, and says:\n%s", n.Log())
		case <-ctx.Done():
			return ctx.Err()
		}
		if listening(n.Log()) {
			return nil
		}
	}
}

// Addr returns the host and port that clients connect to.
func (n *fullNode) Addr() string { return n.addr }

// Log returns the end of the node's output, where it names peers that misbehave.
func (n *fullNode) Log() string { return n.log.String() }

// Close stops the node and deletes its files. On Linux the node also stops when
// the program that started it is killed.
func (n *fullNode) Close() error {
	if n.process != nil {
		_ = n.process.Kill() // fails only if it has already ended
		<-n.exited
	}
	return os.RemoveAll(n.dir)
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
