//! Gives the shared library the name that programs record.

fn main() {
    let name = match std::env::var("CARGO_CFG_TARGET_OS").as_deref() {
        Ok("linux") => "-soname,libmtx.so.0",
        Ok("macos") => "-install_name,@rpath/libmtx.dylib",
        _ => return,
    };
    println!("cargo::rustc-cdylib-link-arg=-Wl,{name}");
}
