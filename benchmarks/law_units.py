"""The units of twenty Feynman laws that are no mere products: the target's, and each input's."""


def _each(text: str) -> dict[str, str]:
    """From groups such as 'x1,x2=m'."""
    groups = (group.split("=") for group in text.split())
    return {name: unit for names, unit in groups for name in names.split(",")}


UNITS = {
    name: (target, _each(inputs))
    for name, target, inputs in [
        ("I.6.2b", "1/m", "sigma,theta,theta1=m"),
        ("I.9.18", "N", "G=N*m^2/kg^2 m1,m2=kg x1,x2,y1,y2,z1,z2=m"),
        ("I.13.4", "J", "m=kg v,u,w=m/s"),
        ("I.15.3x", "m", "x=m u,c=m/s t=s"),
        ("I.15.1", "kg*m/s", "m_0=kg v,c=m/s"),
        ("I.18.4", "m", "m1,m2=kg r1,r2=m"),
        ("I.27.6", "m", "d1,d2=m n=1"),
        ("I.29.16", "m", "x1,x2=m theta1,theta2=1"),
        ("I.30.5", "1", "lambd,d=m n=1"),
        ("I.32.17", "W", "epsilon=F/m c=m/s Ef=V/m r=m omega,omega_0=1/s"),
        ("I.34.1", "1/s", "omega_0=1/s v,c=m/s"),
        ("I.40.1", "1/m^3", "n_0=1/m^3 m=kg g=m/s^2 x=m kb=J/K T=K"),
        ("I.50.26", "m", "x1=m omega=1/s t=s alpha=1"),
        ("II.11.3", "m", "q=C Ef=V/m m=kg omega,omega_0=1/s"),
        ("II.13.23", "C/m^3", "rho_c_0=C/m^3 v,c=m/s"),
        ("II.35.21", "A/m", "n_rho=1/m^3 mom=J/T B=T kb=J/K T=K"),
        ("III.4.33", "J", "h=J*s omega=1/s kb=J/K T=K"),
        ("bonus.7", "1/s", "G=N*m^2/kg^2 rho=kg/m^3 alpha=1 c=m/s d=m"),
        ("bonus.13", "V", "q=C epsilon=F/m r,d=m alpha=1"),
        ("bonus.15", "1/s", "omega=1/s v,c=m/s theta=1"),
    ]
}
