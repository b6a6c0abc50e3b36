package api

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A tab is a page in headless Chromium.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func findChromium() string {
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	return ""
}

func needChromium(t *testing.T) {
	if findChromium() == "" {
		t.Skip("the page is not tested: there is no chromium on PATH")
	}
}

// browsers keeps a small machine from running one for every test at once.
var browsers = make(slots, 2)

func openTab(t *testing.T, url string) *tab {
	require.NoError(t, browsers.take(t.Context()))
	t.Cleanup(browsers.release)
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(findChromium()), chromedp.DisableGPU,
		chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-background-networking", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("disable-sync", true),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	)
	ctx, stopBrowser := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stopBrowser)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(closeTab)
	b := &tab{t: t, ctx: ctx}
	b.do(chromedp.Navigate(url))
	return b
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	require.NoError(b.t, chromedp.Do(b.ctx, steps...))
}

func evaluate[T any](b *tab, script string) T {
	b.t.Helper()
	result, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](script, chromedp.EvalAwaitPromise))
	require.NoError(b.t, err, script)
	return result
}

// text returns that of the first element that matches, if it can be seen.
func (b *tab) text(selector string) string {
	b.t.Helper()
	const script = `(e => e?.checkVisibility({visibilityProperty: true}) ? e.textContent : "")(document.querySelector(%q))`
	return evaluate[string](b, fmt.Sprintf(script, selector))
}

func (b *tab) count(selector string) int {
	b.t.Helper()
	return evaluate[int](b, fmt.Sprintf(`document.querySelectorAll(%q).length`, selector))
}

func (b *tab) await(selector, want string) {
	b.t.Helper()
	if !becomes(func() bool { return strings.Contains(b.text(selector), want) }) {
		page := evaluate[string](b, "document.body.innerText")
		b.t.Fatalf("%s has %q, not %q, in a page that says:\n%s", selector, b.text(selector), want, page)
	}
}

// run runs statements in the page.
func (b *tab) run(statements string) {
	b.t.Helper()
	evaluate[bool](b, "{"+statements+"}; true")
}

func (b *tab) click(selector string) {
	b.t.Helper()
	b.run(fmt.Sprintf(`document.querySelector(%q).click()`, selector))
}

// set gives a field a value, as a reader would.
func (b *tab) set(selector, value string) {
	b.t.Helper()
	b.run(fmt.Sprintf(`const field = document.querySelector(%q); field.value = %q;
		for (const type of ["input", "change"]) field.dispatchEvent(new Event(type))`, selector, value))
}

// savingsButton chooses the wallet named savings, or all wallets if that was chosen.
const savingsButton = `#wallets button[value="savings"]`

// holdAnswers keeps from the page the answers to requests whose URL has a text, until
// releaseAnswers. The daemon gets the requests and carries them out.
func (b *tab) holdAnswers(urlPart string) {
	b.run(fmt.Sprintf(`const send = fetch;
		const gate = new Promise((open, fail) => { window.openGate = open; window.failGate = fail });
		window.held = 0;
		window.restoreFetch = () => { window.fetch = send };
		window.fetch = async (url, options) => {
			const answer = await send(url, options);
			if (url.includes(%q)) { held++; await gate }
			return answer;
		}`, urlPart))
}

func (b *tab) awaitHeldAnswer() {
	b.t.Helper()
	require.True(b.t, becomes(func() bool { return evaluate[bool](b, "held > 0") }))
}

func (b *tab) releaseAnswers() { b.run(`restoreFetch(); openGate()`) }

// loseAnswers ends holdAnswers as a broken connection would.
func (b *tab) loseAnswers() { b.run(`restoreFetch(); failGate(new TypeError("network error"))`) }

// hasFocus reports whether the keyboard's focus is on an element that matches.
func (b *tab) hasFocus(selector string) bool {
	b.t.Helper()
	return evaluate[bool](b, fmt.Sprintf(`document.activeElement.matches(%q)`, selector))
}

// checkLayout fails if anything sticks out of the window or its card, at any width,
// or with enlarged text.
// With SPVNODE_SCREENSHOTS set to a folder, it also saves what it saw there.
func (b *tab) checkLayout(name string) {
	b.t.Helper()
	const tooWide = `[document.documentElement, ...document.querySelectorAll("header, section, .hero, .line")]
		.filter(e => e.scrollWidth > e.clientWidth + 1).map(e => e.id || e.textContent.slice(0, 40))`
	for _, screen := range []struct {
		width       int64
		textPercent int
	}{{320, 100}, {390, 200}, {390, 100}, {1120, 100}} {
		b.do(chromedp.EmulateViewport(screen.width, 700))
		b.run(fmt.Sprintf(`document.documentElement.style.fontSize = "%d%%"`, screen.textPercent))
		if dir := os.Getenv("SPVNODE_SCREENSHOTS"); dir != "" {
			b.screenshot(filepath.Join(dir, fmt.Sprint(name, "-", screen.width, "-", screen.textPercent)))
		}
		assert.Empty(b.t, evaluate[[]string](b, tooWide), "too wide for %+v", screen)
	}
}

func (b *tab) screenshot(path string) {
	for _, scheme := range []string{"light", "dark"} {
		_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
			Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
		})
		require.NoError(b.t, err)
		image, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
		require.NoError(b.t, err)
		require.NoError(b.t, os.WriteFile(path+"-"+scheme+".png", image, 0o600))
	}
}
