package api

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/serve/electrum"
	"github.com/spvnode/spvnode/testnet"
)

func TestPageWarnsOfAnElectrumWalletThatIsNotWatched(t *testing.T) {
	t.Parallel()
	needChromium(t)
	d := newDaemon(t)
	inside, err := electrum.Open(d.node)
	require.NoError(t, err)
	server, err := electrum.Serve(inside, electrum.Config{Addr: "127.0.0.1:0"})
	require.NoError(t, err)
	defer server.Close()
	d.run(d.startPeer(testnet.PeerOptions{}).Addr())
	b := openTab(t, d.server.PageURL())
	b.await("#state", "Synced")

	conn, err := net.Dial("tcp", server.Addr)
	require.NoError(t, err)
	defer conn.Close()
	_, err = fmt.Fprintf(conn, `{"id":1,"method":"blockchain.scripthash.subscribe","params":[%q]}`+"\n", strings.Repeat("ab", 32))
	require.NoError(t, err)
	b.await("#notices", "import the wallet")
}
